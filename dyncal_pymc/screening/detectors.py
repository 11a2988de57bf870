"""The rules that name standards which cannot be taken at face value.

A detector looks at the standards that the earlier ones have left, and knows any limits of the response. It returns a
mask of those that it suspects, with words for the user, or None. It leaves nothing out itself: the policy in
``screen.py`` decides that. To add a rule, write one such function and enter it in ``DETECTORS``. Its key there is the
status of its readings, and the code of its finding.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray
from dyncal_pymc.data.censoring import censored_sides, measured
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted
from dyncal_pymc.model.components.base.evidence import USE_ADAPTIVE
from dyncal_pymc.model.curves.family import level_medians
from dyncal_pymc.model.record.clipping import Limits, find_limits, scatter_near_top
from dyncal_pymc.model.record.runs import nearest_runs
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.screening.axes import leaves_out_blanks
from dyncal_pymc.screening.dead_runs import dead_runs
from dyncal_pymc.screening.hooks import find_hooks

DEAD = "dead_run"
# A level goes whole if this share of its readings is censored, or clipped. Leaving out fewer than a tenth moves its
# mean by under 0.2 sd.
MANY_CENSORED = 0.1
MANY_CLIPPED = 0.25
# No standard reads so many times as much as the next strongest.
ABSURD_RATIO = 1e4


@dataclass(frozen=True, eq=False)
class Suspects:
    """What a detector has found.

    Attributes:
        mask: Which of the standards it suspects.
        found: The start of a sentence that ends "in 3 readings of the standards". With none, there is no finding.
        advice: What the user can do.
        marks: For some flags, the rows of ``data.unknowns`` that they apply to.
        biased_share: If this share of a level's readings is suspect, the others are no fair sample of it.
        can_stay: Whether the readings are better than nothing, if the curve cannot be fixed without them.
        must_stay: Whether the model takes them as they are, whatever they are.
        sd: An sd for them if they stay, because they cannot show the noise themselves.
        limits: The floor and the ceiling of the response, if it has looked for those.
    """

    mask: BoolArray
    found: str = ""
    advice: str = ""
    marks: Mapping[str, BoolArray] = field(default_factory=dict)
    biased_share: float = np.inf
    can_stay: bool = False
    must_stay: bool = False
    sd: float = 0.0
    limits: Limits | None = None


def _direction(standards: pd.DataFrame) -> int:
    """Return 1 if the response rises from the lowest level to where it is furthest from that, and else −1."""
    medians = level_medians(standards.x.to_numpy(), standards.y.to_numpy()).medians
    rises = medians - medians[0]
    return 1 if rises[np.abs(rises).argmax()] >= 0 else -1


def absurd(data: Data, standards: pd.DataFrame, spec: Spec, limits: Limits) -> Suspects | None:
    """A reading beyond all proportion to the others is a fault's code, as 9.9e37 is for an overload."""
    sizes = standards.y.abs().to_numpy()
    ascending = np.unique(sizes[sizes > 0])
    leaps = ascending[1:][ascending[1:] / ABSURD_RATIO > ascending[:-1]]
    # A blank may read next to nothing, so only a few readings can be the odd ones.
    few = [leap for leap in leaps if (sizes >= leap).sum() < (standards.x[sizes < leap] != 0).sum()]
    found = "The response is absurdly large"
    return Suspects(sizes >= min(few, default=np.inf), found, "Check the instrument for an overload.")


def in_dead_runs(data: Data, standards: pd.DataFrame, spec: Spec, limits: Limits) -> Suspects | None:
    """A run in which the instrument did not respond is left out of a model that has runs. Its run effects say so."""
    return Suspects(standards.run.isin(dead_runs(standards)).to_numpy()) if spec.run_effects else None


def blanks(data: Data, standards: pd.DataFrame, spec: Spec, limits: Limits) -> Suspects | None:
    """A blank has no place on a log axis. If it gives a response, an unknown that reads no more may hold nothing."""
    is_blank = (standards.x == 0).to_numpy() & leaves_out_blanks(spec)
    responding, rest = measured(standards[is_blank]), measured(standards[~is_blank])
    if responding.empty or rest.empty:
        return Suspects(is_blank)
    direction = _direction(rest)
    strongest = (direction * responding.y).groupby(responding.run).max()
    like_blank = direction * data.unknowns.y.to_numpy() <= strongest.reindex(nearest_runs(data)).to_numpy()
    advice = (
        f"The strongest blank reads {direction * strongest.max():g}. An unknown that reads no stronger than a blank of "
        "its run is flagged like_blank. If blanks should give no response, look for contamination."
    )
    return Suspects(is_blank, "A log axis has no place for x = 0", advice, {"like_blank": like_blank})


def not_positive(data: Data, standards: pd.DataFrame, spec: Spec, limits: Limits) -> Suspects | None:
    """A response of zero or less has no logarithm."""
    return Suspects(
        (standards.y <= 0).to_numpy() & spec.log_y, "A log axis has no place for a response of zero or less"
    )


def in_failed_runs(data: Data, standards: pd.DataFrame, spec: Spec, limits: Limits) -> Suspects | None:
    """A run in which no standard was measured has failed, and its non-detects do not show that nothing was there."""
    if not censored_sides(standards).any():
        return None
    by_run = standards.assign(is_censored=censored_sides(standards) != 0).groupby("run")
    has_failed = (by_run.is_censored.transform("all") & (by_run.x.transform("nunique") > 1)).to_numpy()
    runs = standards.run[has_failed]
    found = f"No standard was measured in {counted(runs.nunique(), 'run')}: the response is only a limit"
    advice = "The unknowns of such a run are flagged dead_run. Read them again."
    return Suspects(has_failed, found, advice, {DEAD: np.isin(nearest_runs(data), runs)})


def hooked(data: Data, standards: pd.DataFrame, spec: Spec, limits: Limits) -> Suspects | None:
    """A hooked standard lies past the peak of a response that a logistic takes to rise for ever."""
    known = standards[~data.is_monitor(standards.index)]
    hooks = find_hooks(known, _direction(known)) if spec.family.levels_off and len(known) else []
    if not hooks:
        return None
    run, y = nearest_runs(data), data.unknowns.y.to_numpy()
    is_ambiguous = np.any([(run == hook.run) & hook.makes_ambiguous(y) for hook in hooks], axis=0)
    worst = max(hooks, key=lambda hook: abs(hook.peak - hook.response))
    advice = (
        f"The standard at x = {worst.level:g} reads {worst.response:.4g}, but that at x = {worst.peak_level:g} reads "
        f"{worst.peak:.4g}. A very concentrated sample can read like a more dilute one, so the strongest responses of "
        "such a run are flagged ambiguous. Dilute those samples and read them again, and check that no standards were "
        "swapped."
    )
    is_past = standards.index.isin(np.concatenate([hook.rows for hook in hooks]))
    found = "There is a hook effect: the response turns back"
    return Suspects(is_past, found, advice, {"ambiguous": is_ambiguous}, can_stay=True)


def censored(data: Data, standards: pd.DataFrame, spec: Spec, limits: Limits) -> Suspects | None:
    """A censored reading is only a bound, and the rest of its level are the ones that happened to read strong.

    A model with outliers weighs such bounds, so it loses only the levels at which nothing was measured.
    """
    is_censored = pd.Series(censored_sides(standards) != 0)
    if spec.outliers:
        is_censored = is_censored.groupby(standards.x.to_numpy()).transform("all")
    return Suspects(is_censored.to_numpy(), "The response is known only as a limit", biased_share=MANY_CENSORED)


def clipped(data: Data, standards: pd.DataFrame, spec: Spec, limits: Limits) -> Suspects | None:
    """A reading at the floor or the ceiling is censored too, at a limit that the readings themselves show."""
    x, y = standards.x.to_numpy(), standards.y.to_numpy()
    is_measured = censored_sides(standards) == 0
    limits = find_limits(x[is_measured], y[is_measured], measured(data.unknown_readings).y.to_numpy(), limits)
    sides = limits.side(y) * is_measured
    is_clipped = sides != 0
    if not is_clipped.any():
        return Suspects(is_clipped, limits=limits)
    if is_clipped.all() and len(np.unique(sides)) == 1:
        name, place = ("y_floor", "above") if sides[0] < 0 else ("y_ceiling", "below")
        raise DataError(
            f"{data.source}: {name} (--{name.replace('_', '-')}) is {place} every reading of the standards. "
            "Give the limit in the units of the response, or leave it out."
        )
    reached = {-1: f"its floor of {limits.floor or 0:g}", 1: f"its ceiling of {limits.ceiling or 0:g}"}
    found = f"The response is clipped at {' and '.join(reached[side] for side in np.unique(sides[is_clipped]))}"
    if not spec.clipping:
        return Suspects(is_clipped, found, f"Remove them, or use {USE_ADAPTIVE}.", must_stay=True, limits=limits)
    sd = 0.0 if is_clipped.all() else scatter_near_top(x[~is_clipped], sides[is_clipped][0] * y[~is_clipped])
    return Suspects(is_clipped, found, biased_share=MANY_CLIPPED, can_stay=True, sd=sd, limits=limits)


# They run in this order. A hook is sought while the limits are still in, since its peak may be over the range.
DETECTORS: dict[str, Callable[[Data, pd.DataFrame, Spec, Limits], Suspects | None]] = {
    "absurd": absurd,
    DEAD: in_dead_runs,
    "blank": blanks,
    "not_positive": not_positive,
    "failed_run": in_failed_runs,
    "hook": hooked,
    "censored": censored,
    "clipped": clipped,
}
