"""What a fit's priors say by themselves, and how much its results owe to them.

prior_model.py    the PyMC model of the priors alone: its draws, and its density at a fit's draws
prior_groups.py   ``Fit.add_prior``, and whole records that are simulated from the priors
sensitivity.py    how far the results would move if a prior counted for more
"""
