"""Compiles the sampler's kernels, or loads them, and lets them call each other."""

import numpy as np

from dyncal_pymc.backend.separate_kernels import compile_for
from dyncal_pymc.inference.gibbs.densities import density_given_states, marginal_density
from dyncal_pymc.inference.gibbs.iteration import Chain, Draws, advance, renew_weights
from dyncal_pymc.inference.gibbs.proposals import try_proposals
from dyncal_pymc.inference.gibbs.shared_path import draw_path, move_sds
from dyncal_pymc.inference.gibbs.trajectory import MOST_DEPTH, transition
from dyncal_pymc.statespace.filter_linking import link_collapsed_filter, link_packed_filter


def link(chain: Chain) -> None:
    """Every chain has the same types. The filters come last: on first use a second process is compiling them."""
    model = chain.model
    system = model.packing.system
    rng = np.random.default_rng()
    compile_for(advance, chain, MOST_DEPTH, 0.0, rng, Draws.empty((1,)))
    renew_weights.link(model, chain.noise, chain.gains, MOST_DEPTH, rng)
    transition.link(model, chain.whole, MOST_DEPTH, rng)
    try_proposals.link(model, chain.whole, chain.proposals, rng)
    marginal_density.link(model, True)
    density_given_states.link(model)
    if model.shared.parts:
        draw_path.link(model.shared, model.values, system, model.filtered, rng)
        move_sds.link(model.shared, model.values, model.adjoints, model.log_prior, rng)
    link_collapsed_filter(system, model.collapsed.system.parts)
    link_packed_filter(system)
