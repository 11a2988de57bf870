"""``UnknownsPrior``: the unknowns as random variables of the joint model.

In the paper each unknown is normal, with a fixed mean and sd. This file adds what a spec may ask beyond that: a mean
and sd that are learnt, tracks that follow one sample over time, a log axis, or a prior of the user's own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from dyncal_pymc.arrays import FloatArray, IntArray, Tensor
from dyncal_pymc.backend.random_variables import support_point
from dyncal_pymc.errors import printable
from dyncal_pymc.model.curves.roots import FAR
from dyncal_pymc.model.distributions.branch_normal import BranchNormal
from dyncal_pymc.model.record.unknowns import SamplerGuide
from dyncal_pymc.pymc_model.priors import Priors, users_variable
from dyncal_pymc.standardising.problem import Problem

# The paper's prior. It takes a name, the mean, the sd, the last four arguments of ``BranchNormal``, and a dimension.
type NormalOnBranch = Callable[[str, Tensor, Tensor, list[Tensor], str], Tensor]


@dataclass(frozen=True, eq=False)
class UnknownsPrior:
    """For a problem's unknowns, which the ``guide`` says roughly where to find."""

    problem: Problem
    guide: SamplerGuide

    def add(self, priors: Priors, normal_on_branch: NormalOnBranch) -> Tensor:
        """Make ``x0`` in the model's units, and return it standardised. On a log axis the prior is on log₁₀ x0."""
        model = pm.modelcontext(None)
        model.add_coord("unknown", self._names(slice(None)))
        if "x0" in self.problem.spec.priors:
            return priors.standardised_x(self._users_own(priors))

        is_log = priors.inputs.units.x.log
        mean, sd = self._mean_and_sd(priors)
        if self.problem.unknowns.tracked.any():
            values = self._along_tracks(priors, lambda branch: normal_on_branch("x0_first", mean, sd, branch, "sample"))
        else:
            name = "log10_x0" if is_log else "x0"
            values = normal_on_branch(name, mean, sd, self._branch(priors, slice(None)), "unknown")
        if "x0" not in model.named_vars:
            pm.Deterministic("x0", 10**values if is_log else values, dims="unknown")
        return _standardised(priors, values)

    def _names(self, unknowns: slice | IntArray) -> np.ndarray:
        return self.problem.data.unknown_names[self.problem.rows[unknowns]]

    def _branch(self, priors: Priors, unknowns: slice | IntArray) -> list[Tensor]:
        """Return the ends of each one's branch, and about where its reading puts it."""
        units = priors.inputs.units.x.linear
        columns = {
            "x0_lower": units.outward(self.guide.lower),
            "x0_upper": units.outward(self.guide.upper),
            "x0_guess": units.outward(self.guide.guess),
            "x0_spread": units.spread * self.guide.spread,
        }
        return [priors.tensor(name, column[unknowns]) for name, column in columns.items()]

    def _users_own(self, priors: Priors) -> Tensor:
        x0 = users_variable("x0", self.problem.spec.priors["x0"], "unknown")
        model = pm.modelcontext(None)
        if x0 in model.free_RVs:
            # The user's prior knows nothing of the branch, so start on the branch wherever that prior allows.
            guess = priors.inputs.units.x.outward(self.guide.guess)
            allowed = np.isfinite(pm.logp(x0, guess, warn_rvs=False).eval(mode="FAST_COMPILE"))
            model.set_initval(x0, np.where(allowed, guess, support_point(x0).eval(mode="FAST_COMPILE")))
        return x0

    def _mean_and_sd(self, priors: Priors) -> tuple[Tensor, Tensor]:
        fixed = self.problem.unknowns.prior
        if fixed is None:
            mean = priors.users_or("x0_mean", lambda name: self._learnt_mean(name, priors))
            sd = priors.users_or("x0_sd", lambda name: pm.HalfNormal(name, priors.data("x_spread")))
            return mean, sd
        units = priors.inputs.units.x.linear
        return pm.Data("x0_prior_mean", units.outward(fixed[0])), pm.Data("x0_prior_sd", units.spread * fixed[1])

    def _learnt_mean(self, name: str, priors: Priors) -> Tensor:
        """N(0, 1) on the standardised scale, sampled in steps that suit the unknowns whatever the units."""
        guesses = self.guide.guess
        error = np.hypot(guesses.std(), np.median(self.guide.spread)) / np.sqrt(len(guesses))
        units = priors.inputs.units.x.linear
        guess = priors.tensor("x0_mean_guess", np.array(units.outward(guesses.mean())))
        spread = priors.tensor("x0_mean_spread", np.array(units.spread * error))
        scale = priors.x_scale
        return BranchNormal(name, scale.centre, scale.spread, scale.outward(-FAR), scale.outward(FAR), guess, spread)

    def _along_tracks(self, priors: Priors, first_values: Callable[[list[Tensor]], Tensor]) -> Tensor:
        """A *sample* is a track, or an unknown that is on none. Each has a first value, and a walk adds its moves."""
        unknowns = self.problem.unknowns
        model = pm.modelcontext(None)
        own_label = len(self.problem.tracks) + np.arange(len(unknowns.track))
        labels = np.where(unknowns.tracked, unknowns.track, own_label)
        _, firsts, sample = np.unique(labels, return_index=True, return_inverse=True)
        model.add_coord("track", list(map(printable, self.problem.tracks)))
        model.add_coord("sample", self._names(firsts))
        values = first_values(self._branch(priors, firsts))[priors.tensor("unknown_sample", sample)]
        if not unknowns.walks:
            return values
        return values + self._walked(priors, sample, firsts)

    def _walked(self, priors: Priors, sample: IntArray, firsts: IntArray) -> Tensor:
        """Return how far each unknown has moved since the first of its sample."""
        unknowns = self.problem.unknowns
        by_sample = np.argsort(sample, kind="stable")
        place = np.argsort(by_sample)
        movers = np.setdiff1d(by_sample, firsts, assume_unique=True)
        elapsed: FloatArray = unknowns.time[movers] - unknowns.time[by_sample[place[movers] - 1]]
        pm.modelcontext(None).add_coord("move", self._names(movers))

        guess = priors.tensor("track_sd_guess", priors.inputs.units.x.spread * self.guide.track_sd)
        track_sd = priors.users_or(
            "track_sd", lambda name: pm.HalfNormal(name, priors.data("x_spread"), dims="track", initval=guess), "track"
        )
        sizes = track_sd[priors.tensor("move_track", unknowns.track[movers])] * priors.tensor("root", np.sqrt(elapsed))
        # One running total serves all the tracks: an unknown takes the part of it since its own sample began.
        totals = pt.concatenate([[0.0], (sizes * pm.Normal("track_steps", dims="move")).cumsum()])
        moves_so_far = np.isin(by_sample, movers).cumsum()[place]
        until_now = totals[priors.tensor("moves_until", moves_so_far)]
        before_sample = totals[priors.tensor("moves_before", moves_so_far[firsts][sample])]
        return until_now - before_sample


def _standardised(priors: Priors, values: Tensor) -> Tensor:
    """Return values on the axis, or their logarithms. No user chooses the scale, so the model does not list it."""
    units = priors.inputs.units.x
    centre = priors.tensor("x_centre", np.array(units.centre, dtype=float))
    spread = priors.tensor("x_spread", np.array(units.spread, dtype=float))
    return (values - centre) / spread
