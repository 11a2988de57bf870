"""The second stage: every unknown, drawn on each path of the curve.

All unknowns of a draw share its path. People average and subtract unknowns, and the curve's error does not
average out.
"""

from collections.abc import Callable
from threading import Lock
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.noise_sweeps import REACH, Block, draw_unknowns
from dyncal_pymc.model.state_space_model import scatter, waves
from dyncal_pymc.model.unknowns import CurveMoments, Unknowns, out_of_reach
from dyncal_pymc.threads import in_threads

# So many draws give the mean and covariance of a curve well enough to flag by.
BELIEF_DRAWS = 1000


class UnknownDraws(NamedTuple):
    """Draws of the unknowns and of what pools them, the share of curves that turn near each, and the curves' spread."""

    x: FloatArray
    pooling: dict[str, FloatArray]
    near_turn: FloatArray
    belief: CurveMoments

    def take(self, kept: BoolArray) -> "UnknownDraws":
        return UnknownDraws(self.x[:, kept], self.pooling, self.near_turn[kept], self.belief.take(kept))


@kernel
def _add_products(curves: FloatArray, origin: FloatArray, sums: FloatArray) -> None:
    """Add up the outer products of (curve − origin, 1)."""
    terms = curves.shape[2]
    for b in range(len(curves)):
        for t in range(len(origin)):
            for i in range(terms):
                offset = curves[b, t, i] - origin[t, i]
                sums[t, i, terms] += offset
                for j in range(terms):
                    sums[t, i, j] += offset * (curves[b, t, j] - origin[t, j])


def belief_of(
    paths: CurvePaths,
    unknowns: Unknowns,
    visit: Callable[[slice, FloatArray, np.random.Generator], None] = lambda *_: None,
    advance: Callable[[int], None] = lambda _: None,
) -> CurveMoments:
    """Go through all the paths at the unknowns' times, in threads.

    ``visit`` sees each block's curves and random stream. ``advance`` hears of each block's number of draws.
    """
    origin = paths.curves(slice(0, 1), *unknowns.moments)[0][0]
    terms, stride = origin.shape[1], max(1, len(paths) // BELIEF_DRAWS)

    def work(rows: slice) -> tuple[int, int, FloatArray]:
        curves, rng = paths.curves(rows, *unknowns.moments)
        visit(rows, curves, rng)
        sums = np.zeros((len(origin), terms, terms + 1))
        _add_products(some := curves[: -(-len(curves) // stride)], origin, sums)
        return len(curves), len(some), sums

    moments, count = np.zeros((len(origin), terms, terms + 1)), 0
    for done, counted, sums in in_threads(work, paths.blocks() if len(origin) else []):
        moments, count = moments + sums, count + counted
        advance(done)
    moments /= max(count, 1)
    shift = moments[..., terms]
    covariance = moments[..., :terms] - shift[:, :, None] * shift[:, None, :]
    return CurveMoments(origin + shift, covariance).take(unknowns.when)


def draw_values(paths: CurvePaths, unknowns: Unknowns, advance: Callable[[int], None] = lambda _: None) -> UnknownDraws:
    """Draw every unknown on every path."""
    x, near_turn, lock = np.empty((len(paths), len(unknowns.y))), np.zeros(len(unknowns.y)), Lock()
    prior, step_sd = np.empty((len(paths), 2)), np.full((len(paths), unknowns.walks), np.nan)
    # Tracked, replicated and single unknowns need different numbers of sweeps, so they go apart where they can.
    apart = unknowns.prior is not None and bool({"noise_df", "noise_growth"} & set(paths.parameters))
    kind = np.where(unknowns.track >= 0, 2, (unknowns.count > 1) & apart)
    sets = [
        (np.flatnonzero(kind == k) if np.ptp(kind) else slice(None), unknowns.take(kind == k)) for k in np.unique(kind)
    ]
    shapes = waves(unknowns.y) if "misfit_ratio" in paths.parameters else None

    def visit(rows: slice, curves: FloatArray, rng: np.random.Generator) -> None:
        values = paths.values(rows)
        sizes = None if shapes is None else values["misfit_ratio"] * rng.standard_normal((len(curves), shapes.shape[1]))
        for columns, some in sets:
            misfit = None if shapes is None or sizes is None else np.einsum("bk,uk->bu", sizes, shapes[columns])
            drawn = draw_unknowns(Block(paths.state_space, values, curves, unknowns.when[columns], misfit, rng), some)
            x[rows, columns], prior[rows], step_sd[rows] = drawn.x, drawn.prior, drawn.step_sd
            with lock:
                near_turn[columns] += drawn.close

    belief = belief_of(paths, unknowns, visit, advance)
    pooling = {"x0_mean": prior[:, 0], "x0_sd": prior[:, 1]} if unknowns.prior is None and sets else {}
    return UnknownDraws(x, pooling | ({"track_sd": step_sd} if unknowns.walks else {}), near_turn / len(paths), belief)


def reading_variances(paths: CurvePaths, unknowns: Unknowns, x: FloatArray) -> FloatArray:
    """The variance of each reading of unknowns at ``x``, shaped (draw, reading)."""
    _, of, known, _ = unknowns.readings
    return scatter(paths.state_space, paths.values(slice(None)), x[of], known)


def without_a_root(paths: CurvePaths, unknowns: Unknowns, values: UnknownDraws) -> BoolArray:
    """The unknowns whose response no value explains."""
    typical = np.median(values.x[:: max(1, len(values.x) // 50)], axis=0).clip(
        unknowns.span[0] - REACH, unknowns.span[1] + REACH
    )
    few = paths.about(20)
    misfit = np.median(few.parameters.get("misfit_ratio", 0.0)) ** 2
    variance = unknowns.total(reading_variances(few, unknowns, typical).mean(axis=0)) / unknowns.count
    return out_of_reach(unknowns, values.belief, variance * (1 / unknowns.count + misfit))
