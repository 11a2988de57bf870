"""``StaticEstimate``: what least squares finds for one instrument.

An unknown's estimate x̂ is the root of its mean response on a fitted curve f. By the delta method, its standard error is

    s √(1 / (w n) + h(x̂)) / |f′(x̂)|,

where s is the residual sd, n the number of its readings, w their weight, and h the leverage. The intervals are

    "wald"        x̂ ± t standard errors
    "normal"      the same with the normal's quantile
    "lundberg"    as Wald's, with the scatter of the unknown's own replicates pooled into s
    "inversion"   the values whose prediction interval holds the response

``Posterior`` is its Bayesian counterpart, and has the same summaries under the same names.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.censoring import measured
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.flags import DISAGREEMENT, join_flags
from dyncal_pymc.diagnostics.model_checks import fit_warnings
from dyncal_pymc.errors import DataError, counted
from dyncal_pymc.findings import Finding
from dyncal_pymc.inversion.least_squares import Curves, MeanResponses, inversion_limits
from dyncal_pymc.inversion.logistic_least_squares import logistic_inversion_limits
from dyncal_pymc.inversion.no_root import NO_ROOT_SD, no_root_warning
from dyncal_pymc.model.curves.family import CurveFamily
from dyncal_pymc.model.curves.gradients import gradients, linearise, slopes
from dyncal_pymc.model.curves.roots import FAR, Landmarks
from dyncal_pymc.model.scaling import Units, standardised_x
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results.budget import budget_table
from dyncal_pymc.results.flagging import one_sided, with_doubts
from dyncal_pymc.screening.screen import Screening
from dyncal_pymc.standardising.problem import standardise

PLOT_DRAWS = 600
# A response within so many sds of the curve's turning point is flagged.
NEAR_VERTEX_SD = 3


class _Inversion(NamedTuple):
    """Each unknown read on its curve, in standardised units.

    Attributes:
        x: Its estimate, or NaN if it has none.
        y: Its mean response.
        own_variance: The variance of that, over the residual variance: 1 / (w n).
        residual_variance, freedom: The s² that its interval uses, and the degrees of freedom of that.
        at_turn: Whether the response lies past the curve's turning point, which then stands in for a root.
        marks: For each flag, whether it applies.
    """

    x: FloatArray
    y: FloatArray
    own_variance: FloatArray
    residual_variance: FloatArray
    freedom: FloatArray
    at_turn: BoolArray
    marks: dict[str, BoolArray]


def _nearer_turn(curves: Curves, branch: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of the two ends of each curve's branch, the one whose response is nearer to ``y``; and how near that is."""
    at_ends, _ = linearise(curves.coefficients, branch)
    misses = np.abs(at_ends - y[:, None])
    turn = np.where(misses[:, 0] < misses[:, 1], branch[:, 0], branch[:, 1])
    return turn, misses.min(axis=1)


@dataclass(frozen=True, eq=False)
class StaticEstimate:
    """Least-squares curves in standardised units, and the unknowns that are read on them.

    Attributes:
        data, spec, units: The record, the model, and the units that standardise them.
        runs, times: For each fitted curve, its run or its last run, and the time of that.
        fitted: The curve at each of ``times``.
        curves: The curve for each row of ``data.unknowns``.
        side: The direction of the branch that unknowns are read on, and the range of the standards.
        interval: The kind of interval.
        weight: The weight of a reading at any value, or None if all are equal.
        early: Which unknowns came before the standards that they are read by, though ``smooth`` was off.
        studentised: Each standard's residual from the fit without it, in sds.
        screening: What became of the standards before the fit.
        doubts: The findings that flag its results.
    """

    data: Data
    spec: Spec
    units: Units
    runs: IntArray
    times: pd.Index
    fitted: Curves
    curves: Curves
    side: tuple[int, tuple[float, float]]
    interval: str
    weight: Callable[[FloatArray], FloatArray] | None
    early: BoolArray
    studentised: FloatArray
    screening: Screening
    doubts: Sequence[Finding] = ()

    @property
    def _family(self) -> CurveFamily:
        return self.spec.family

    # The unknowns.

    @cached_property
    def _inversion(self) -> _Inversion:
        # A curve with no degrees of freedom has no variance, and the NaN that follows is flagged.
        with np.errstate(divide="ignore", invalid="ignore"):
            plain = self._invert(self._responses.means, self._responses.counts)
            if not self._responses.partly_censored.any():
                return plain
            # The weight of a reading depends on the value, so the sd comes from a first reading of the limits.
            sd = np.sqrt(self.curves.variance * plain.own_variance * self._responses.counts)
            return self._invert(*self._responses.likeliest(sd))

    @cached_property
    def _responses(self) -> MeanResponses:
        return MeanResponses(self.data, self.units.y)

    def _invert(self, y: FloatArray, count: FloatArray) -> _Inversion:
        """For mean responses ``y``, each of which is worth so many readings."""
        curves = self.curves
        direction, (low, high) = self.side
        landmarks = Landmarks(curves.coefficients, y, direction, (low, high))
        on_branch = (landmarks.roots >= landmarks.branch[:, :1]) & (landmarks.roots <= landmarks.branch[:, 1:])
        root = np.where(on_branch, landmarks.roots, 0).sum(axis=1)
        at_turn = ~on_branch.any(axis=1)
        turn, miss_at_turn = _nearer_turn(curves, landmarks.branch, y)
        x = np.where(at_turn, turn, root)

        weight = np.ones(len(x)) if self.weight is None else self.weight(self.units.x.outward(x))
        own_variance = 1 / (weight * np.maximum(count, 1))
        sds_from_turn = miss_at_turn / np.sqrt(curves.variance * (own_variance + curves.leverage(x)))
        has_turn = np.abs(turn) < FAR
        # Noise can carry a response a little past the turning point. One far past it belongs to no value.
        no_root = at_turn & ~(has_turn & (sds_from_turn <= NO_ROOT_SD))
        near_vertex = (has_turn | self._family.levels_off) & (at_turn | (sds_from_turn < NEAR_VERTEX_SD))

        replicates_variance = self._responses.variances * weight
        replicates_freedom = self._responses.freedom
        p_of_replicates = special.fdtrc(replicates_freedom, curves.freedom, replicates_variance / curves.variance)
        if self.interval == "lundberg":
            squares = curves.squares + replicates_variance * replicates_freedom
            curves = curves._replace(squares=squares, freedom=curves.freedom + replicates_freedom)

        cautions = {
            "uncalibrated": self.early,
            "extrapolated": (x < low) | (x > high),
            "partly_censored": self._responses.partly_censored,
            self._family.flat_flag: near_vertex,
            "ambiguous": landmarks.baselines((low, high)) & ~near_vertex & (self.spec.branch == "auto"),
            "replicates_disagree": p_of_replicates < DISAGREEMENT,
            "no_interval": curves.freedom == 0,
        }
        for flag, applies in self.screening.all_marks.items():
            cautions[flag] = cautions.get(flag, False) | applies
        marks = {name: applies & ~no_root for name, applies in cautions.items()}
        marks["no_root"] = no_root & (count > 0)
        marks["no_reading"] = count == 0
        x = np.where(no_root, np.nan, x)
        return _Inversion(x, y, own_variance, curves.variance, curves.freedom.astype(float), at_turn, marks)

    def _clipped_sides(self) -> IntArray:
        """1 for each unknown with a reading at the ceiling, −1 at the floor, and else 0."""
        readings = measured(self.data.unknown_readings)
        sides = self.screening.limits.side(readings.y.to_numpy())
        return np.sign(np.bincount(readings.unknown, sides, len(self.data.unknowns))).astype(np.int64)

    @cached_property
    def _slopes(self) -> FloatArray:
        return slopes(self.curves.coefficients, self._inversion.x)

    def _standard_errors(self) -> FloatArray:
        """By the delta method. At a turning point they are infinite."""
        found = self._inversion
        response_sd = np.sqrt(found.residual_variance * (found.own_variance + self.curves.leverage(found.x)))
        return np.asarray(response_sd / np.where(found.at_turn, 0, np.abs(self._slopes)))

    def covariance(self, unknowns: IntArray) -> FloatArray:
        """Of the standardised estimates of a few unknowns that were read on one curve, or on nearly the same."""
        found = self._inversion
        curves = self.curves.take(unknowns)
        rows = gradients(curves.coefficients, found.x[unknowns])
        of_responses = rows @ curves.shape.mean(axis=0) @ rows.T + np.diag(found.own_variance[unknowns])
        sensitivity = np.sqrt(found.residual_variance[unknowns]) / self._slopes[unknowns]
        return np.asarray(of_responses * np.outer(sensitivity, sensitivity))

    @property
    def freedom(self) -> FloatArray:
        """The degrees of freedom of each unknown's interval."""
        return self._inversion.freedom

    def critical_values(self, prob: float) -> FloatArray:
        """Return how many standard errors each unknown's interval reaches to either side."""
        tail = (1 + prob) / 2
        if self.interval == "normal":
            return np.full(len(self.freedom), special.ndtri(tail))
        return np.asarray(special.stdtrit(self.freedom, tail))

    def _limits(self, prob: float, sd: FloatArray) -> tuple[FloatArray, FloatArray]:
        found = self._inversion
        critical = self.critical_values(prob)
        if self.interval == "inversion":
            bound = critical**2 * found.residual_variance
            limits = logistic_inversion_limits if self._family.levels_off else inversion_limits
            return limits(self.curves, found.y, found.own_variance, bound, found.x)
        return found.x - critical * sd, found.x + critical * sd

    def table(self, prob: float) -> pd.DataFrame:
        """As ``Posterior.table``. ``sd`` is the delta method's standard error, whichever the interval."""
        x = self._inversion.x
        with np.errstate(divide="ignore", invalid="ignore"):
            sd = self._standard_errors()
            lower, upper = self._limits(prob, sd)
        marks = dict(self._inversion.marks)
        marks["no_interval"] = ~np.isnan(x) & np.isnan(lower)
        marks["unbounded"] = np.isinf(upper - lower)
        sides = self._clipped_sides()
        marks["clipped"] = (sides != 0) & ~np.isnan(x)
        censored = self._responses.censored
        marks["censored"] = (censored != 0) & ~np.isnan(x)
        scale = self.units.x
        estimate = scale.outward(x)
        columns = {
            "estimate": estimate,
            "sd": sd * scale.stretch(estimate),
            "lower": scale.outward(lower),
            "upper": np.where(upper == np.inf, upper, scale.outward(upper)),
            "flag": pd.array(with_doubts(join_flags(marks), estimate, self.doubts), dtype="str"),
        }
        table = pd.DataFrame(columns, index=self.data.unknowns.index)
        direction, _ = self.side
        outward = np.where(censored != 0, censored, sides) * direction
        return one_sided(table, marks["clipped"] | marks["censored"], outward, scale.log)

    def flagged(self, doubts: Sequence[Finding], reported: IntArray) -> Self:
        """As ``Posterior.flagged``. Least squares revises every result, so none stands as ``reported``."""
        return replace(self, doubts=doubts)

    # The curve.

    @property
    def used_standards(self) -> pd.DataFrame:
        """As ``Posterior.used_standards``."""
        return self.data.standards

    @property
    def outcomes(self) -> pd.DataFrame:
        return self.screening.outcomes

    def responses(self, x: FloatArray, times: IntArray) -> FloatArray:
        """As ``Posterior.responses``. Points from each curve's confidence distribution, a Student's t, act as draws."""
        curves = self.fitted.take(times)
        rng = np.random.default_rng(0)
        eigenvalues, eigenvectors = np.linalg.eigh(curves.shape)
        sds = np.sqrt(eigenvalues.clip(0) * np.nan_to_num(curves.variance)[:, None])
        steps = rng.standard_normal((PLOT_DRAWS, *eigenvalues.shape)) * sds
        freedom = np.maximum(curves.freedom, 1)[:, None]
        steps /= np.sqrt(rng.chisquare(freedom, (PLOT_DRAWS, len(times), 1)) / freedom)
        changes = np.einsum("tij,dtj->dti", eigenvectors, steps)
        fitted, rows = linearise(curves.coefficients, np.tile(standardised_x(x, self.units.x), (len(times), 1)))
        return self.units.y.outward(fitted + np.einsum("dti,txi->dtx", changes, rows))

    # Summaries. The methods of ``Fit`` that have the same names describe them.

    @property
    def constants(self) -> dict[str, Any]:
        """Nothing, since there is no prior."""
        return {}

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Nothing, since there is no sampler."""
        return {}

    def parameters(self) -> pd.DataFrame:
        heading = "estimate" if len(self.times) == 1 else "median over runs"
        return self.coefficients().median().to_frame(heading)

    def coefficients(self) -> pd.DataFrame:
        family = self._family
        curves = self.fitted.coefficients
        units = self.units._replace(x=family.argument_scale(self.units.x))
        table = pd.DataFrame(units.coefficients(curves[:, : family.terms]), self.times, family.term_names)
        table = table.assign(**family.shape_values(curves, self.units.x))
        return table.assign(residual_sd=np.sqrt(self.fitted.variance) * self.units.y.spread, df=self.fitted.freedom)

    def residuals(self) -> pd.Series:
        return pd.Series(self.studentised, index=self.data.standards.index)

    def budget(self) -> pd.DataFrame:
        found = self._inversion
        variance = self.table(0.95).sd.to_numpy() ** 2
        variance = np.where(np.isfinite(variance), variance, np.nan)
        noise_share = found.own_variance / (found.own_variance + self.curves.leverage(found.x))
        # Least squares allows for neither drift nor errors in the standards.
        nothing = np.zeros(len(variance))
        return budget_table(variance * np.array([noise_share, 1 - noise_share, nothing, nothing]))

    def criticism(self) -> list[Finding]:
        """Return what the checks of the curve find, and which unknowns lack a value or an interval."""
        findings = []
        # The checks assume one noise variance, which weights deny. They also refuse some records that we take.
        with suppress(DataError):
            findings += fit_warnings(standardise(self.screening)) if self.weight is None else []
        flags = self.table(0.95).flag
        if count := int((flags.str.contains("no_interval") & (self.freedom == 0)).sum()):
            pooling = ', or use window="pooled" (--window pooled)' if len(self.times) > 1 else ""
            simpler = ", or use a curve of lower degree" if self._family.terms > 2 else ""
            text = (
                f"There is no interval for {counted(count, 'unknown')}: the curve passes through every standard, which "
                f"leaves no degrees of freedom for the noise. Read more standards{pooling}{simpler}."
            )
            findings.append(Finding("no_interval", text))
        if count := int(flags.str.contains("unbounded").sum()):
            text = f"The 95% interval is unbounded for {counted(count, 'unknown')}: the slope there may be zero."
            findings.append(Finding("unbounded", f'{text} Read more standards, or use method="nuts".'))
        if len(without_a_root := np.flatnonzero(flags == "no_root")):
            findings.append(no_root_warning(self.data, without_a_root, "left empty and flagged no_root"))
        return findings
