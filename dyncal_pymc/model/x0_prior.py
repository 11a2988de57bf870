"""The unknowns as random variables of the joint model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.inversion.pilot import SamplerGuide
from dyncal_pymc.model.distributions.branch_normal import BranchNormal
from dyncal_pymc.model.priors import constant, variable
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.recipe import Recipe
from dyncal_pymc.model.scaling import Scale


def _start_at(x0: Tensor, guess: np.ndarray) -> None:
    """A user's prior knows nothing of the branch, so start on it wherever that prior allows."""
    model = pm.modelcontext(None)
    if x0 in model.free_RVs:
        allowed = np.isfinite(pm.logp(x0, guess, warn_rvs=False).eval(mode="FAST_COMPILE"))
        model.set_initval(x0, np.where(allowed, guess, support_point(x0).eval(mode="FAST_COMPILE")))


def _learnt_mean(name: str, guide: SamplerGuide, units: Scale, scale: Scale) -> Tensor:
    """N(0, 1) on the standardised scale, sampled in steps that suit the unknowns whatever the units."""
    error = np.hypot(guide.guess.std(), np.median(guide.spread)) / np.sqrt(len(guide.guess))
    guess = pm.Data("x0_mean_guess", units.outward(guide.guess.mean()))
    spread = pm.Data("x0_mean_spread", units.spread * error)
    return BranchNormal(name, scale.centre, scale.spread, scale.outward(-1e6), scale.outward(1e6), guess, spread)


def _on_branch(name: str, prior: tuple[Any, Any], guide: SamplerGuide, rows: Any, units: Scale, dims: str) -> Tensor:
    columns = {end: units.outward(getattr(guide, end)[rows]) for end in ("lower", "upper", "guess")}
    columns["spread"] = units.spread * guide.spread[rows]
    return BranchNormal(
        name, *prior, *(pm.Data(f"x0_{key}", column, dims=dims) for key, column in columns.items()), dims=dims
    )


def _tracked(problem: Problem, guide: SamplerGuide, prior: tuple[Any, Any], units: Scale, scale: Scale) -> Tensor:
    """One value for each track and each untracked unknown, and for a walk its steps, which add up along the track."""
    unknowns, model = problem.unknowns, pm.modelcontext(None)
    own = np.where(unknowns.track < 0, len(problem.tracks) + np.arange(len(unknowns.track)), unknowns.track)
    _, heads, chain = np.unique(own, return_index=True, return_inverse=True)
    model.add_coord("sample", problem.data.unknown_names[problem.rows[heads]])
    x0 = _on_branch("x0_first", prior, guide, heads, units, "sample")[pm.Data("unknown_sample", chain, dims="unknown")]
    if not unknowns.walks:
        return x0
    later = np.setdiff1d(order := np.argsort(chain, kind="stable"), heads, assume_unique=True)
    place = np.argsort(order)
    gaps = unknowns.time[later] - unknowns.time[order[place[later] - 1]]
    model.add_coord("move", problem.data.unknown_names[problem.rows[later]])
    first = pm.Data("track_sd_guess", units.spread * guide.track_sd, dims="track")
    sd = variable(
        problem.spec, "track_sd", lambda name: pm.HalfNormal(name, scale.spread, dims="track", initval=first), "track"
    )
    sizes = sd[pm.Data("move_track", unknowns.track[later], dims="move")] * pm.Data(
        "move_root", np.sqrt(gaps), dims="move"
    )
    sums = pt.concatenate([[0.0], (sizes * pm.Normal("track_steps", dims="move")).cumsum()])
    moves = np.isin(order, later).cumsum()[place]
    return (
        x0
        + sums[pm.Data("moves_to", moves, dims="unknown")]
        - sums[pm.Data("moves_before", moves[heads][chain], dims="unknown")]
    )


def unknown_values(problem: Problem, recipe: Recipe, guide: SamplerGuide, units: Scale) -> Tensor:
    """Make ``x0`` in the given units, and return it standardised. On a log axis the prior is on log₁₀ x0."""
    spec, model, linear = problem.spec, pm.modelcontext(None), units.linear
    scale = Scale(constant(recipe, "x_centre"), constant(recipe, "x_spread"))
    if "x0" in spec.priors:
        x0 = variable(spec, "x0", spec.priors["x0"], "unknown")
        _start_at(x0, units.outward(guide.guess))
        return scale.inward(pt.log10(x0) if units.log else x0)
    if (fixed := problem.unknowns.prior) is None:
        mean = variable(spec, "x0_mean", lambda name: _learnt_mean(name, guide, linear, scale))
        prior = mean, variable(spec, "x0_sd", lambda name: pm.HalfNormal(name, scale.spread))
    else:
        prior = pm.Data("x0_prior_mean", linear.outward(fixed[0])), pm.Data("x0_prior_sd", units.spread * fixed[1])
    if (problem.unknowns.track >= 0).any():
        x0 = _tracked(problem, guide, prior, linear, scale)
    else:
        x0 = _on_branch("log10_x0" if units.log else "x0", prior, guide, slice(None), linear, "unknown")
    if "x0" not in model.named_vars:
        pm.Deterministic("x0", 10**x0 if units.log else x0, dims="unknown")
    return scale.inward(x0)
