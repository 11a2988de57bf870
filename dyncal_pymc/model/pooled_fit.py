"""One least-squares curve through all the standards: whether they can calibrate at all, and which way."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed
from dyncal_pymc.model.curves.roots import FAR, Landmarks
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.model.spec import COEFFICIENTS, DIRECTIONS, Spec
from dyncal_pymc.polynomials import powers


class FewDegrees(str):
    """The warning that a record by itself says little of its noise."""


class PooledFit(NamedTuple):
    """The coefficients, the residual and total sums of squares, and the degrees of freedom left."""

    curve: FloatArray
    squares: float
    total: float
    freedom: int

    @property
    def exact(self) -> bool:
        return self.squares <= 1e-24 * self.total

    @property
    def follows(self) -> bool:
        """Whether the standards' values explain most of the response."""
        return self.squares <= 0.5 * self.total

    @property
    def noise_bound(self) -> float:
        """The default αE."""
        return self.squares * max(10 / self.freedom, 1 / float(special.chdtri(self.freedom, 0.975)))


def pooled_fit(x: FloatArray, y: FloatArray, span: FloatArray, spent: int = 0) -> PooledFit:
    """``span`` has a column for each free coefficient, and ``spent`` parameters have already been fitted."""
    design = powers(x, len(span)) @ span
    lengths = np.linalg.norm(design, axis=0)
    free = np.linalg.lstsq(design / lengths, y)[0] / lengths
    total = (y**2).sum() if span.shape[1] < len(span) else y.var() * len(y)
    return PooledFit(span @ free, float(((y - design @ free) ** 2).sum()), float(total), len(y) - len(free) - spent)


def require_levels(data: Data, standards: pd.DataFrame, curve: str) -> None:
    """Refuse standards that cannot fix the curve."""
    levels, y = np.unique(standards.x), standards.y
    if curve == "origin" and not levels.any():
        raise DataError(f"{data.source}: every standard is at the origin itself. Add one at another value of x.")
    if len(levels) < COEFFICIENTS[curve]:
        simpler = [name for name, count in COEFFICIENTS.items() if count == len(levels)]
        other = f', or use curve="{simpler[0]}" (--curve {simpler[0]})' if simpler else ""
        raise DataError(
            f"{data.source}: the standards have {counted(len(levels), 'distinct value')} of x "
            f"({listed([f'{level:g}' for level in levels])}), and a {curve} curve needs {COEFFICIENTS[curve]}. "
            f"Add standards at other values{other}."
        )
    if y.max() - y.min() <= 1e-14 * y.abs().max() and (len(levels) > 1 or not y.any()):
        raise DataError(
            f"{data.source}: the response is flat: every standard reads {y.iloc[0]:g}. Check that y is the "
            "column of responses, and that the instrument was working."
        )


def check_response(data: Data, fit: PooledFit, refusing: bool = True) -> list[str]:
    """Refuse a response that does not follow the standards, and warn of one that barely does."""
    explained = 1 - fit.squares / fit.total
    if fit.follows:
        return []
    slopes = len(fit.curve) - 1
    remedy = "Check that x and y are the right columns, and look for a mistyped or failed reading."
    if (
        refusing
        and special.fdtrc(slopes, fit.freedom, max(explained, 0) * fit.freedom / (slopes * (1 - explained))) > 0.01
    ):
        raise DataError(
            f"{data.source}: the response is flat: the standards' values explain {max(explained, 0):.0%} of its "
            f"variation, no more than chance would. {remedy}"
        )
    return [f"The response is weak: the standards' values explain only {explained:.0%} of its variation. {remedy}"]


def noise_bound(
    data: Data, spec: Spec, fit: PooledFit, scale: Scale, given: float | None = None
) -> tuple[float, list[str]]:
    """The standardised αE, unless it is ``given``, with a warning if the intervals depend on it."""
    if given is None and spec.max_noise_var is not None:
        given = float(np.float32(spec.max_noise_var / scale.spread**2))
    if "noise_var" in spec.priors or ("y_sd" in data.table and data.standards.y_sd.notna().all()):
        stated = data.standards.get("y_sd", pd.Series([np.inf])).max() ** 2 / scale.stretch(data.standards.y.min()) ** 2
        return given or (min(1.0, 10 * stated) if fit.exact or not fit.freedom else fit.noise_bound), []
    if not fit.freedom and given is None:
        raise DataError(
            f"{data.source}: a {spec.curve} curve passes through all {len(data.standards)} readings of the standards, "
            "which leaves nothing to show the noise. Add readings, or give the largest plausible variance of a "
            "reading with max_noise_var (--max-noise-var)."
        )
    if fit.freedom and fit.exact:
        raise DataError(
            f"{data.source}: the standards lie exactly on a {spec.curve} curve, so nothing shows the noise. Check "
            "that y holds measured responses with all their digits, or give each reading's sd in a column y_sd."
        )
    bound = given or fit.noise_bound
    if fit.freedom >= 5:
        return bound, []
    remedy = "" if given else ", or set max_noise_var (--max-noise-var) from what you know of the instrument"
    return bound, [
        FewDegrees(
            f"The standards leave {counted(fit.freedom, 'degree')} of freedom for the noise, so the intervals depend "
            f"on its prior bound, max_noise_var = {bound * scale.spread**2:.3g}. Read more standards{remedy}."
        )
    ]


def choose_direction(
    data: Data,
    spec: Spec,
    curve: FloatArray,
    span: tuple[float, float],
    scale: Scale,
    logistic: tuple[float, float] | None = None,
) -> tuple[int, list[str]]:
    """The branch's direction, with a warning if ``"auto"`` had more than one to choose from."""
    if logistic is not None:
        curve = curve * np.sign(logistic[1])
    turns = Landmarks(curve[None], 0.0, 0, span).turns[0]
    stretches = [
        (
            min(right, span[1]) - max(left, span[0]),
            int(np.sign(np.diff(powers([left, right], len(curve)) @ curve)[0])),
        )
        for left, right in pairwise([-FAR, *turns, FAR])
        if left < right
    ]
    direction = max(stretches)[1] if spec.branch == "auto" else DIRECTIONS[spec.branch]
    if direction and direction not in [sign for _, sign in stretches]:
        raise DataError(f'{data.source}: the standards\' curve is nowhere {spec.branch}. Use branch="auto".')
    inside = [f"{scale.outward(turn):.4g}" for turn in turns if span[0] < turn < span[1]]
    if not inside or spec.branch != "auto":
        return direction, []
    name = "increasing" if direction > 0 else "decreasing"
    return direction, [
        f"The curve turns among the standards, at x = {' and '.join(inside)}, so one response can have two values. "
        f'Unknowns are read on the {name} side. Confirm it with branch="{name}" (--branch {name}), or choose the '
        'other side or "both".'
    ]
