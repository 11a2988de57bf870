"""A static fit: each unknown's root on its least-squares curve, and the classical intervals around it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.flags import DISAGREEMENT, join_flags
from dyncal_pymc.diagnostics.model_checks import fit_warnings
from dyncal_pymc.errors import DataError, counted
from dyncal_pymc.inversion.least_squares import Curves, inversion_limits
from dyncal_pymc.inversion.pilot import no_root_warning
from dyncal_pymc.model.curves.roots import FAR, Landmarks
from dyncal_pymc.model.problem import prepare
from dyncal_pymc.model.scaling import Units
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.model.unknowns import NO_ROOT_SD
from dyncal_pymc.polynomials import TERM_NAMES, derivative, powers
from dyncal_pymc.results.budget import budget_table


class _Roots(NamedTuple):
    """For each unknown: its estimate, its response, that response's variance over the residual variance, and marks."""

    x: FloatArray
    y: FloatArray
    own: FloatArray
    variance: FloatArray
    freedom: FloatArray
    at_turn: BoolArray
    marks: dict[str, BoolArray]


@dataclass(frozen=True, eq=False)
class StaticEstimate:
    """``fitted`` has a curve for each of ``times``, and ``curves`` one for each row of ``data.unknowns``."""

    data: Data
    spec: Spec
    units: Units
    times: pd.Index
    fitted: Curves
    curves: Curves
    side: tuple[int, tuple[float, float]]
    interval: str
    weight: Callable[[FloatArray], FloatArray] | None
    early: BoolArray
    studentised: FloatArray

    @property
    def constants(self) -> dict[str, Any]:
        return {}

    @property
    def diagnostics(self) -> dict[str, Any]:
        return {}

    @cached_property
    def _roots(self) -> _Roots:
        curves, (direction, (low, high)) = self.curves, self.side
        readings = self.units.y.inward(self.data.unknown_readings.y).groupby(self.data.unknown_readings.unknown)
        y, count = readings.mean().to_numpy(), self.data.unknowns.n.to_numpy()
        found, terms = Landmarks(curves.coefficients, y, direction, (low, high)), curves.coefficients.shape[1]
        on_branch = (found.roots >= found.branch[:, :1]) & (found.roots <= found.branch[:, 1:])
        misses = np.abs(np.einsum("uet,ut->ue", powers(found.branch, terms), curves.coefficients) - y[:, None])
        turn = np.where(misses[:, 0] < misses[:, 1], *found.branch.T)
        at_turn = ~on_branch.any(axis=1)
        x = np.where(at_turn, turn, np.where(on_branch, found.roots, 0).sum(axis=1))

        weight = np.ones(len(x)) if self.weight is None else self.weight(self.units.x.outward(x))
        own, repeats = 1 / (weight * np.maximum(count, 1)), np.maximum(count - 1, 0)
        scatter = readings.var().fillna(0).to_numpy() * weight
        room = misses.min(axis=1) / np.sqrt(curves.variance * (own + curves.leverage(x)))
        lost = at_turn & ~((room <= NO_ROOT_SD) & (np.abs(turn) < FAR))
        near = (at_turn | (room < 3)) & (np.abs(turn) < FAR)
        marks = {
            "uncalibrated": self.early,
            "extrapolated": (x < low) | (x > high),
            "near_vertex": near,
            "ambiguous": found.rivals((low, high)) & ~near & (self.spec.branch == "auto"),
            "replicates_disagree": special.fdtrc(repeats, curves.freedom, scatter / curves.variance) < DISAGREEMENT,
        }
        if self.interval == "lundberg":
            curves = curves._replace(squares=curves.squares + scatter * repeats, freedom=curves.freedom + repeats)
        marks = {name: mark & ~lost for name, mark in (marks | {"no_interval": curves.freedom == 0}).items()}
        marks |= {"no_root": lost & (count > 0), "no_reading": count == 0}
        return _Roots(np.where(lost, np.nan, x), y, own, curves.variance, curves.freedom.astype(float), at_turn, marks)

    def table(self, prob: float) -> pd.DataFrame:
        """``sd`` is the delta method's standard error, whichever the interval."""
        with np.errstate(divide="ignore", invalid="ignore"):
            x, y, own, variance, freedom, at_turn, marks = self._roots
            slope = (derivative(x, self.curves.coefficients.shape[1]) * self.curves.coefficients).sum(axis=1)
            sd = np.sqrt(variance * (own + self.curves.leverage(x))) / np.where(at_turn, 0, np.abs(slope))
            tail = (1 + prob) / 2
            critical = special.ndtri(tail) if self.interval == "normal" else special.stdtrit(freedom, tail)
            lower, upper = x - critical * sd, x + critical * sd
            if self.interval == "inversion":
                lower, upper = inversion_limits(self.curves, y, own, critical**2 * variance, x)
        marks = marks | {"no_interval": ~np.isnan(x) & np.isnan(lower), "unbounded": np.isinf(upper - lower)}
        scale = self.units.x
        columns = {
            "estimate": scale.outward(x),
            "sd": sd * scale.stretch(scale.outward(x)),
            "lower": scale.outward(lower),
            "upper": np.where(upper == np.inf, upper, scale.outward(upper)),
        }
        return pd.DataFrame(
            columns | {"flag": pd.array(join_flags(marks), dtype="str")}, index=self.data.unknowns.index
        )

    def coefficients(self) -> pd.DataFrame:
        values = self.units.coefficients(self.fitted.coefficients)
        table = pd.DataFrame(values, index=self.times, columns=TERM_NAMES[: values.shape[1]])
        return table.assign(residual_sd=np.sqrt(self.fitted.variance) * self.units.y.spread, df=self.fitted.freedom)

    def parameters(self) -> pd.DataFrame:
        return self.coefficients().median().to_frame("estimate" if len(self.times) == 1 else "median over runs")

    def criticism(self) -> list[str]:
        flags = self.table(0.95).flag
        try:
            # The checks assume one noise variance, which weights deny.
            warnings = fit_warnings(prepare(self.data, self.spec)) if self.weight is None else []
        except DataError:
            warnings = []
        if bare := int((flags.str.contains("no_interval") & (self._roots.freedom == 0)).sum()):
            warnings.append(
                f"There is no interval for {counted(bare, 'unknown')}: the curve passes through every standard, which "
                "leaves no degrees of freedom for the noise. Read more standards, pool runs, or use a lower degree."
            )
        if endless := int(flags.str.contains("unbounded").sum()):
            warnings.append(
                f"The 95% interval is unbounded for {counted(endless, 'unknown')}: the slope there may be zero. Read "
                'more standards, or use method="nuts".'
            )
        if len(lost := np.flatnonzero(flags == "no_root")):
            warnings.append(no_root_warning(self.data, lost, "left empty and flagged no_root"))
        return warnings

    def responses(self, x: FloatArray, times: IntArray) -> FloatArray:
        """Points spread over each curve's confidence distribution, which stand in for draws."""
        curves, rows = self.fitted.take(times), powers(self.units.x.inward(x), self.fitted.coefficients.shape[1])
        rng, (values, axes) = np.random.default_rng(0), np.linalg.eigh(curves.shape)
        steps = rng.standard_normal((600, *values.shape)) * np.sqrt(
            values.clip(0) * np.nan_to_num(curves.variance)[:, None]
        )
        freedom = np.maximum(curves.freedom, 1)[:, None]
        steps /= np.sqrt(rng.chisquare(freedom, (600, len(times), 1)) / freedom)
        return self.units.y.outward((curves.coefficients + np.einsum("tij,dtj->dti", axes, steps)) @ rows.T)

    def residuals(self) -> pd.Series:
        return pd.Series(self.studentised, self.data.standards.index)

    def budget(self) -> pd.DataFrame:
        squares, roots = self.table(0.95).sd.to_numpy() ** 2, self._roots
        noise = roots.own / (roots.own + self.curves.leverage(roots.x))
        return budget_table(
            np.where(np.isfinite(squares), squares, np.nan) * np.array([noise, 1 - noise, 0 * noise, 0 * noise])
        )

    def jumps(self) -> pd.DataFrame | None:
        return None
