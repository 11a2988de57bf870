"""One least-squares curve through all the standards: whether they can calibrate at all, and which way."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.curves import FAR, Landmarks, powers
from dyncal_pymc.core.scaling import Scale
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed
from dyncal_pymc.model.spec import DIRECTIONS, TERMS, Spec


class Pooled(NamedTuple):
    """The coefficients, the residual and total sums of squares, and the degrees of freedom left."""

    curve: FloatArray
    squares: float
    total: float
    freedom: int

    @property
    def noise_bound(self) -> float:
        """The default αE."""
        return self.squares * max(10 / self.freedom, 1 / float(special.chdtri(self.freedom, 0.975)))


def pooled_fit(x: FloatArray, y: FloatArray, terms: int) -> Pooled:
    design = powers(x, terms)
    lengths = np.linalg.norm(design, axis=0)
    curve = np.linalg.lstsq(design / lengths, y)[0] / lengths
    return Pooled(curve, float(((y - design @ curve) ** 2).sum()), float(y.var() * len(y)), len(y) - terms)


def require_levels(data: Data, curve: str) -> None:
    """Refuse standards that cannot fix the curve."""
    levels, y = np.unique(data.standards.x), data.standards.y
    if len(levels) < TERMS[curve]:
        simpler = [name for name, terms in TERMS.items() if terms == len(levels)]
        other = f', or use curve="{simpler[0]}" (--curve {simpler[0]})' if simpler else ""
        raise DataError(
            f"{data.source}: the standards have {counted(len(levels), 'distinct value')} of x "
            f"({listed([f'{level:g}' for level in levels])}), and a {curve} curve needs {TERMS[curve]}. "
            f"Add standards at other values{other}."
        )
    if y.max() - y.min() <= 1e-14 * y.abs().max():
        raise DataError(
            f"{data.source}: the response is flat: every standard reads {y.iloc[0]:g}. Check that y is the "
            "column of responses, and that the instrument was working."
        )


def check_response(data: Data, fit: Pooled) -> list[str]:
    """Refuse a response that does not follow the standards, and warn of one that barely does."""
    explained = 1 - fit.squares / fit.total
    if explained >= 0.5:
        return []
    slopes = len(fit.curve) - 1
    remedy = "Check that x and y are the right columns, and look for a mistyped or failed reading."
    if special.fdtrc(slopes, fit.freedom, max(explained, 0) * fit.freedom / (slopes * (1 - explained))) > 0.01:
        raise DataError(
            f"{data.source}: the response is flat: the standards' values explain {max(explained, 0):.0%} of its "
            f"variation, no more than chance would. {remedy}"
        )
    return [f"The response is weak: the standards' values explain only {explained:.0%} of its variation. {remedy}"]


def choose_direction(
    data: Data, spec: Spec, curve: FloatArray, span: tuple[float, float], scale: Scale
) -> tuple[int, list[str]]:
    """The branch's direction, with a warning if ``"auto"`` had more than one to choose from."""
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
