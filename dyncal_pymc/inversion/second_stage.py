"""The second stage: every unknown, drawn on each path of the curve.

All unknowns of a draw share its path. People average and subtract unknowns, and the curve's error does not
average out.
"""

from collections.abc import Callable
from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.inversion.curve_moments import CurveMoments, curve_moments
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.noise_sweeps import Block, draw_unknowns
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.record.unknowns import Unknowns

SINGLE, REPLICATED, TRACKED, PARTLY_CENSORED = range(4)


class UnknownDraws(NamedTuple):
    """What the second stage finds.

    Attributes:
        x: The unknowns' values, shaped (draw, unknown).
        pooling: The draws of a learnt prior's mean and sd, or of the tracks' step sds.
        near_turn: For each unknown, the share of curves that turn or level off near its response.
        curves: The moments of each unknown's curve.
    """

    x: FloatArray
    pooling: dict[str, FloatArray]
    near_turn: FloatArray
    curves: CurveMoments

    def take(self, kept: BoolArray) -> "UnknownDraws":
        return UnknownDraws(self.x[:, kept], self.pooling, self.near_turn[kept], self.curves.take(kept))


def _kinds(paths: CurvePaths, unknowns: Unknowns) -> list[tuple[slice | IntArray, Unknowns]]:
    """Unknowns of each kind need their own number of sweeps, so they go apart where they can."""
    kind = np.full(len(unknowns.y), SINGLE)
    needs_sweeps = paths.equations().tails.heavy or paths.state_space.noise_follows_value
    if needs_sweeps and unknowns.prior is not None:
        kind[unknowns.count > 1] = REPLICATED
    if unknowns.prior is not None:
        kind[unknowns.partly_censored] = PARTLY_CENSORED
    kind[unknowns.tracked] = TRACKED
    present = np.unique(kind)
    if len(present) == 1:
        return [(slice(None), unknowns)]
    return [(np.flatnonzero(kind == each), unknowns.take(kind == each)) for each in present]


def _persistent_errors(equations: Equations, bases: list[FloatArray], rng: np.random.Generator) -> FloatArray | None:
    """Return each unknown's persistent error, in sds of a reading, shaped (draw, unknown)."""
    total = None
    for error, basis in zip(equations.unknown_errors, bases, strict=True):
        sizes = error.ratio[:, None] * rng.standard_normal((len(error.ratio), basis.shape[1]))
        errors = np.einsum("bk,uk->bu", sizes, basis)
        total = errors if total is None else total + errors
    return total


def with_sampled_values(equations: Equations, unknowns: Unknowns, x: FloatArray) -> FloatArray:
    """Return draws of the unknowns, in which any that is one of the first stage's parameters has that value."""
    of_first_readings = {name: values[unknowns.first] for name, values in unknowns.conditions.items()}
    return np.asarray(equations.value(equations.under(of_first_readings), x))


def corrected(paths: CurvePaths, unknowns: Unknowns) -> Unknowns:
    """Return the unknowns, with the responses by which they are flagged. Each draw undoes the distortion for itself."""
    if not paths.state_space.distorted:
        return unknowns
    typical = paths.at_medians()
    shift, stretch, _ = typical.distortion(typical.under(unknowns.conditions))
    return replace(unknowns, corrected=(unknowns.readings.y - shift) / stretch)


def draw_values(paths: CurvePaths, unknowns: Unknowns, advance: Callable[[int], None] | None = None) -> UnknownDraws:
    """Draw every unknown on every path."""
    x = np.empty((len(paths), len(unknowns.y)))
    prior = np.empty((len(paths), 2))
    step_sd = np.full((len(paths), unknowns.walks), np.nan)
    near_turn = np.zeros(len(unknowns.y))
    counting = Lock()
    kinds = _kinds(paths, unknowns)
    error_bases = [error.basis(unknowns.y) for error in paths.equations().unknown_errors]

    def draw_block(rows: slice, curves: FloatArray, rng: np.random.Generator) -> None:
        equations = paths.equations(rows)
        errors = _persistent_errors(equations, error_bases, rng)
        scores = rng.standard_normal((len(equations.curve_errors(unknowns.conditions)), len(curves), 1))
        for columns, some in kinds:
            own_errors = None if errors is None else errors[:, columns]
            drawn = draw_unknowns(Block(equations, curves, unknowns.when[columns], own_errors, rng, scores), some)
            x[rows, columns] = drawn.x
            prior[rows] = drawn.prior
            step_sd[rows] = drawn.step_sd
            with counting:
                near_turn[columns] += drawn.close
        x[rows] = with_sampled_values(equations, unknowns, x[rows])

    moments = curve_moments(paths, unknowns, draw_block, advance)
    pooling = {}
    if unknowns.prior is None and kinds:
        pooling = {"x0_mean": prior[:, 0], "x0_sd": prior[:, 1]}
    if unknowns.walks:
        pooling["track_sd"] = step_sd
    return UnknownDraws(x, pooling, near_turn / len(paths), moments)


def reading_variances(paths: CurvePaths, unknowns: Unknowns, x: FloatArray) -> FloatArray:
    """Return the ordinary variance of each reading of unknowns whose values are ``x``, shaped (draw, reading)."""
    readings = unknowns.readings
    return paths.equations().variance_at(x[readings.unknown], readings.stated_var, unknowns.time[readings.unknown])


def rough_medians(x: FloatArray, draws: int) -> FloatArray:
    """Return each unknown's median, from about so many of its draws."""
    return np.median(x[:: max(1, len(x) // draws)], axis=0)
