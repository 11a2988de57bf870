"""The sampler of every model but the paper's own: NUTS on the parameters, and Gibbs steps for the weights.

With outliers, each reading and each run has a weight. NUTS on all of those at once takes long paths, and learns the
noise's tails slowly. So each draw is made in steps, of which each leaves the exact posterior as it is:

1. If three or more instruments share a walk, it is drawn, and its sds are moved.
2. The weights are renewed. The simulation smoother draws every reading's error and every state's steps. Given those,
   the runs' weights are drawn, NUTS moves the noise's parameters with the readings' weights integrated out, and then
   those weights are drawn.
3. New values are proposed for a few groups of parameters, from mixtures that were fitted in tuning.
4. The weights are renewed again.
5. NUTS moves every parameter, with the states integrated out by the filter. The readings' weights keep their
   places in their own prior, and so follow the degrees of freedom. A rare run keeps its whole variance.

Step 2 moves the degrees of freedom well where the readings say much of them, and step 5 where they say little. The
statistics that a fit keeps are those of step 5.

    model_graph.py       the PyMC model's priors and system, as tensors
    recorded_model.py    the same for one record, on a tape
    chain.py             the arrays of one chain
    densities.py         the log densities of steps 2 and 5
    shared_path.py       step 1
    run_weights.py       the runs' weights
    reading_weights.py   the readings' weights and their coordinates
    proposals.py         step 3, from mixture.py
    trajectory.py        one transition of NUTS, in the coordinates of warps.py
    iteration.py         the steps in turn
    linking.py           compiles them
    tuning.py            what is learnt before the draws, with proposal_groups.py
    sampler.py           the chains, side by side
"""
