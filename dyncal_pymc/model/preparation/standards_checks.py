"""Whether the standards can calibrate at all, how large their noise may be, and which way their curve runs.

All this is judged on one least-squares curve through every standard, before any sampling.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed
from dyncal_pymc.model.curves import CURVES
from dyncal_pymc.model.curves.roots import FAR, Landmarks
from dyncal_pymc.model.record.pooled_fit import PooledFit
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.model.spec import DIRECTIONS, Spec
from dyncal_pymc.polynomials import powers

# With fewer degrees of freedom for the noise, the intervals depend on its prior.
ENOUGH_FREEDOM = 5


def can_calibrate(standards: pd.DataFrame, spec: Spec) -> bool:
    """Whether these standards would fix the curve, with a reading to spare for the noise."""
    needed = spec.family.levels_needed
    return standards.x.nunique() >= needed and len(standards) > needed


def require_levels(data: Data, standards: pd.DataFrame, curve: str) -> None:
    """Refuse standards that cannot fix the curve."""
    family = CURVES[curve]
    levels = np.unique(standards.x)
    if family.through_origin and not levels.any():
        raise DataError(f"{data.source}: every standard is at the origin itself. Add one at another value of x.")
    if len(levels) < family.levels_needed:
        usable = "usable " if len(levels) < data.standards.x[~data.is_monitor(data.standards.index)].nunique() else ""
        simpler = [name for name, other in CURVES.items() if other.levels_needed == len(levels)]
        instead = f', or use curve="{simpler[0]}" (--curve {simpler[0]})' if simpler else ""
        if simpler and CURVES[simpler[0]].through_origin:
            instead += " if a value of zero reads zero"
        raise DataError(
            f"{data.source}: the {usable}standards have {counted(len(levels), 'distinct value')} of x "
            f"({listed([f'{level:g}' for level in levels])}), and a {curve} curve needs {family.levels_needed}. "
            f"Add standards at other values{instead}."
        )
    y = standards.y
    all_alike = y.max() - y.min() <= 1e-14 * y.abs().max()
    if all_alike and (len(levels) > 1 or not y.any()):
        raise DataError(
            f"{data.source}: the response is flat: every standard reads {y.iloc[0]:g}. Check that y is the "
            "column of responses, and that the instrument was working."
        )


def _could_be_chance(fit: PooledFit, explained: float) -> bool:
    """By the F test of the curve against a constant."""
    slopes = len(fit.curve) - 1
    statistic = max(explained, 0) * fit.freedom / (slopes * (1 - explained))
    return bool(special.fdtrc(slopes, fit.freedom, statistic) > 0.01)


def check_response(data: Data, fit: PooledFit, refusing: bool = True) -> list[str]:
    """Refuse a response that does not follow the standards, and warn of one that barely does."""
    if fit.follows:
        return []
    explained = 1 - fit.squares / fit.total
    remedy = "Check that x and y are the right columns, and look for a mistyped or failed reading."
    if refusing and _could_be_chance(fit, explained):
        raise DataError(
            f"{data.source}: the response is flat: the standards' values explain {max(explained, 0):.0%} of its "
            f"variation, no more than chance would. {remedy}"
        )
    return [f"The response is weak: the standards' values explain only {explained:.0%} of its variation. {remedy}"]


def _bound_when_noise_is_given(data: Data, fit: PooledFit, scale: Scale) -> float:
    """The bound then hardly counts, and the standards need not show any noise."""
    if fit.shows_noise:
        return fit.noise_bound
    largest_sd = data.standards.y_sd.max() if "y_sd" in data.standards else np.inf
    largest_variance = largest_sd**2 / scale.stretch(data.standards.y.min()) ** 2
    return float(min(1.0, 10 * largest_variance))


def _require_noise(data: Data, spec: Spec, fit: PooledFit, is_bounded: bool) -> None:
    if not fit.freedom and not is_bounded:
        raise DataError(
            f"{data.source}: a {spec.curve} curve passes through all {len(data.standards)} readings of the standards, "
            "so the noise cannot be estimated. Add readings, or give the largest plausible variance of a reading with "
            "max_noise_var (--max-noise-var)."
        )
    if fit.freedom and fit.exact:
        raise DataError(
            f"{data.source}: the standards lie exactly on a {spec.curve} curve, so the noise cannot be estimated. "
            "Check that y holds measured responses with all their digits, or give each reading's sd in a column y_sd."
        )


def noise_bound(
    data: Data, spec: Spec, fit: PooledFit, scale: Scale, given: float | None = None
) -> tuple[float, list[str]]:
    """The standardised αE, unless it is ``given``, with a warning if the intervals depend on it."""
    if given is None and spec.max_noise_var is not None:
        given = float(np.float32(spec.max_noise_var / scale.spread**2))
    all_state_sds = "y_sd" in data.table and data.standards.y_sd.notna().all()
    if "noise_var" in spec.priors or all_state_sds:
        return given or _bound_when_noise_is_given(data, fit, scale), []

    _require_noise(data, spec, fit, is_bounded=given is not None)
    bound = given or fit.noise_bound
    if fit.freedom >= ENOUGH_FREEDOM:
        return bound, []
    remedy = "" if given else ", or set max_noise_var (--max-noise-var) from what you know of the instrument"
    prior = f"prior bound, max_noise_var = {bound * scale.spread**2:.3g}" if spec.bounds_noise else "prior"
    warning = (
        f"The standards leave {counted(fit.freedom, 'degree')} of freedom for the noise, so the intervals depend on "
        f"the noise's {prior}. Read more standards{remedy}."
    )
    return bound, [warning]


def _monotone_stretches(curve: FloatArray, turns: FloatArray, span: tuple[float, float]) -> list[tuple[float, int]]:
    """For each: how much of the standards' range it covers, and its direction."""
    stretches = []
    for left, right in pairwise([-FAR, *turns, FAR]):
        if left < right:
            overlap = min(right, span[1]) - max(left, span[0])
            first, last = powers([left, right], len(curve)) @ curve
            stretches.append((overlap, int(np.sign(last - first))))
    return stretches


def choose_direction(
    data: Data, spec: Spec, curve: FloatArray, span: tuple[float, float], scale: Scale
) -> tuple[int, list[str]]:
    """The branch's direction, with a warning if ``"auto"`` had more than one to choose from."""
    turns = Landmarks(curve[None], 0.0, 0, span).turns[0]
    stretches = _monotone_stretches(curve, turns, span)
    direction = max(stretches)[1] if spec.branch == "auto" else DIRECTIONS[spec.branch]
    if direction and direction not in [sign for _, sign in stretches]:
        raise DataError(f'{data.source}: the standards\' curve has no {spec.branch} part. Use branch="auto".')
    inside = [f"{scale.outward(turn):.4g}" for turn in turns if span[0] < turn < span[1]]
    if not inside or spec.branch != "auto":
        return direction, []
    name = "increasing" if direction > 0 else "decreasing"
    return direction, [
        f"The curve turns within the range of the standards, at x = {' and '.join(inside)}, so one response can have "
        f'two values. Unknowns are read on the {name} side. Confirm it with branch="{name}" (--branch {name}), or '
        'choose the other side or "both".'
    ]
