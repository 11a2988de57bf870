"""Whether the standards can calibrate at all, how large their noise may be, and which way their curve runs.

All this is judged on one least-squares curve through every standard, before any sampling.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.model.curves.roots import FAR, Landmarks
from dyncal_pymc.model.record.pilot import PooledFit
from dyncal_pymc.model.record.standardised_record import PriorConstants, StandardisedRecord
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.model import DIRECTIONS
from dyncal_pymc.polynomials import powers
from dyncal_pymc.standardising.standards import ScaledStandards

# With fewer degrees of freedom for the noise, the intervals depend on its prior.
ENOUGH_FREEDOM = 5
# So many checks after the last full run make a pattern.
LEAST_CHECKS = 2
# A check is a blank within this share of the range from the lowest standard, and speaks for unknowns as near.
NEAR = 0.1


def _could_be_chance(fit: PooledFit, explained: float) -> bool:
    """By the F test of the curve against a constant."""
    slopes = len(fit.curve) - 1
    statistic = max(explained, 0) * fit.freedom / (slopes * (1 - explained))
    return bool(special.fdtrc(slopes, fit.freedom, statistic) > 0.01)


def check_response(data: Data, fit: PooledFit, refusing: bool = True) -> list[Finding]:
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
    text = f"The response is weak: the standards' values explain only {explained:.0%} of its variation. {remedy}"
    return [Finding("weak_response", text)]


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
) -> tuple[float, list[Finding]]:
    """Return the standardised αE, unless it is ``given``, with a warning if the intervals depend on it."""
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
    return bound, [Finding("few_degrees", warning)]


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
) -> tuple[int, list[Finding]]:
    """Return the branch's direction, with a warning if ``"auto"`` had more than one to choose from."""
    turns = Landmarks(curve[None], 0.0, 0, span).turns[0]
    stretches = _monotone_stretches(curve, turns, span)
    direction = max(stretches)[1] if spec.branch == "auto" else DIRECTIONS[spec.branch]
    if direction and direction not in [sign for _, sign in stretches]:
        raise DataError(f'{data.source}: the standards\' curve has no {spec.branch} part. Use branch="auto".')
    inside = [f"{scale.outward(turn):.4g}" for turn in turns if span[0] < turn < span[1]]
    if not inside or spec.branch != "auto":
        return direction, []
    name = "increasing" if direction > 0 else "decreasing"
    text = (
        f"The curve turns within the range of the standards, at x = {' and '.join(inside)}, so one response can have "
        f'two values. Unknowns are read on the {name} side. Confirm it with branch="{name}" (--branch {name}), or '
        'choose the other side or "both".'
    )
    return direction, [Finding("turning_curve", text)]


def judge(
    data: Data, spec: Spec, scaled: ScaledStandards, earlier: PriorConstants | None
) -> tuple[float, int, list[Finding]]:
    """Refuse standards that cannot calibrate. Otherwise return αE, the branch's direction, and any findings."""
    pooled = scaled.pilot.pooled
    # New rows that spoil a fitted record's curve are for its control chart to name.
    spoilt = earlier is not None and not pooled.follows
    weak = check_response(data, pooled, refusing=not spoilt)
    max_noise_var, few = noise_bound(data, spec, pooled, scaled.units.y, earlier.max_noise_var if earlier else None)
    if spoilt:
        return max_noise_var, 0, [*weak, *few]
    rising_with_x = pooled.curve * spec.family.argument_direction(scaled.shape)
    direction, turning = choose_direction(data, spec, rising_with_x, scaled.span, scaled.units.x)
    return max_noise_var, direction, [*weak, *few, *turning]


def check_single_run(data: Data, standards: pd.DataFrame) -> list[Finding]:
    """Warn of unknowns that lie away from the only run."""
    if standards.run.nunique() > 1:
        return []
    during = data.unknowns.time.between(standards.time.min(), standards.time.max())
    apart = int((~during & (data.unknowns.n > 0)).sum())
    if not apart:
        return []
    text = (
        f"A single run cannot show drift, but the record has {counted(apart, 'unknown')} read at another time. It is "
        "not known how far the curve had moved by then. Add a second calibration, or give the unknowns the run's time."
    )
    return [Finding("single_run", text)]


def check_blanks_only(record: StandardisedRecord) -> list[Finding]:
    """Say why the intervals are wide if a record goes on with blanks alone, which cannot show a change of gain."""
    standards = record.standards
    is_full = standards.groupby("run").x.transform("nunique").to_numpy() > 1
    if len(record.line_parts) < 2 or not is_full.any():
        return []
    later = standards.run.to_numpy() > standards.run[is_full].max()
    if standards.run[later].nunique() < LEAST_CHECKS or standards.x[later].nunique() > 1:
        return []

    low, high = record.unknowns.span
    if record.x[later][0] - low > NEAR * (high - low) or record.is_monitor[later].any():
        return []
    responses = record.series.y
    is_far = np.abs(record.unknowns.y - np.median(responses[later])) > NEAR * np.ptp(responses)
    count = int((is_far & (record.unknowns.time > record.series.time[is_full].max())).sum())
    if not count:
        return []
    return [
        caution(
            "blanks_only",
            f"From {record.data.place(standards.index[later][0])} on, only x = {standards.x[later].iloc[0]:g} is read, "
            f"which cannot show whether the gain has changed. The intervals of {counted(count, 'unknown')} allow for a "
            'change of gain, and may be wide. If you know that only the offset drifts, use drift_in="offset" '
            "(--drift-in offset). Otherwise read a high standard too.",
        )
    ]
