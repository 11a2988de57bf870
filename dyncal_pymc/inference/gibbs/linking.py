"""Compiles the sampler's kernels, or loads them, and lets them call each other."""

import numpy as np

from dyncal_pymc.backend.separate_kernels import compile_for
from dyncal_pymc.inference.gibbs.densities import density_given_states, marginal_density
from dyncal_pymc.inference.gibbs.iteration import Chain, Draws, advance, renew_weights
from dyncal_pymc.inference.gibbs.proposals import try_proposals
from dyncal_pymc.inference.gibbs.shared_path import draw_path, move_sds
from dyncal_pymc.inference.gibbs.trajectory import MOST_DEPTH, transition
from dyncal_pymc.statespace.collapsed_gradient import Slopes
from dyncal_pymc.statespace.collapsed_likelihood import KERNELS
from dyncal_pymc.statespace.disturbance_smoother import draw_disturbances
from dyncal_pymc.statespace.packed_filter import packed_filter
from dyncal_pymc.statespace.packed_gradient import packed_gradient


def link(chain: Chain) -> None:
    """Every chain has the same types. The filter comes last, because on first use a second process is compiling it."""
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
    if parts := model.collapsed.system.parts:
        slopes = Slopes(model.d_table, model.readings.slope, model.filtered.factor_slope)
        KERNELS[parts].link(system, model.collapsed, True, slopes)
    draw_disturbances.link(system, model.filtered, rng, model.readings.error, chain.gains)
    packed_gradient.link(system, model.filtered, model.d_table, model.readings.slope)
    packed_filter.link(system, model.filtered)
