"""The standards that are left out, and the doubt that they leave on some unknowns. No method can use these:

- A blank has no place on a log axis of x. If it gives a response, as a contaminated no-template control does, then an
  unknown that reads no stronger may hold nothing either.
- A response of zero or less has no place on a log axis of y.
- A censored reading is only a bound. If many of a level's readings are, the rest are the ones that happened to read
  strong, so the whole level goes.
- A run in which no standard was measured has failed, and a non-detect in it does not show that nothing was there.
- A hooked standard lies past the peak of a response that a logistic takes to rise for ever.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.censoring import censored_sides, measured
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import Flagging, Handled, counted, listed
from dyncal_pymc.model.curves.level_medians import level_medians
from dyncal_pymc.model.preparation.axes import leaves_out_blanks
from dyncal_pymc.model.preparation.clipped_standards import without_clipped
from dyncal_pymc.model.preparation.hook import Hook, find_hooks
from dyncal_pymc.model.preparation.standards_checks import can_calibrate, require_levels
from dyncal_pymc.model.record.clipping import Limits
from dyncal_pymc.model.record.runs import nearest_runs
from dyncal_pymc.model.record.standardised_record import PriorConstants
from dyncal_pymc.model.spec import Spec

# A level goes whole if this share of its readings is censored. Leaving out fewer moves its mean by under 0.2 sd.
MANY_CENSORED = 0.1
DOUBTFUL = "doubtful_calibration"
# Two of the statuses of a standard. Any other is the code of the step that left it out.
USED = "used"
DEAD = "dead_run"


class Usable(NamedTuple):
    """The standards to use, the warnings, and for some flags the rows of ``data.unknowns`` that they apply to."""

    standards: pd.DataFrame
    warnings: list[str]
    marks: dict[str, BoolArray]


class Screening(NamedTuple):
    """What became of the standards.

    Attributes:
        outcomes: By row of ``data.standards``, its ``status``, and the ``used_sd`` that counts as stated, if any.
        findings: The warnings of each step, by its code.
        marks: As in ``Usable``.
        limits: The floor and the ceiling of the response.
    """

    outcomes: pd.DataFrame
    findings: dict[str, list[str]]
    marks: dict[str, BoolArray]
    limits: Limits = Limits()

    def after(self, code: str, step: Usable) -> "Screening":
        """Return the screening with one more step, whose code is the status of the standards that it left out."""
        status = self.outcomes.status
        status = status.mask((status == USED) & ~status.index.isin(step.standards.index), code)
        outcomes = self.outcomes.assign(status=status, used_sd=step.standards.get("y_sd", np.nan))
        return Screening(outcomes, self.findings | {code: step.warnings}, self.marks | step.marks, self.limits)


def used_standards(data: Data, outcomes: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of ``data.standards`` that are used, with any sd that the screening has lent them."""
    standards = data.standards[outcomes.status[data.standards.index] == USED]
    return standards.assign(y_sd=outcomes.used_sd) if outcomes.used_sd.notna().any() else standards


def _direction(standards: pd.DataFrame) -> int:
    """1 if the response rises from the lowest level to where it is furthest from that, and else −1."""
    medians = level_medians(standards.x.to_numpy(), standards.y.to_numpy()).medians
    rises = medians - medians[0]
    return 1 if rises[np.abs(rises).argmax()] >= 0 else -1


def _levels(rows: pd.DataFrame) -> str:
    return listed([f"{level:g}" for level in np.unique(rows.x)])


def _without_blanks(data: Data, standards: pd.DataFrame, spec: Spec) -> Usable:
    is_blank = (standards.x == 0) & leaves_out_blanks(spec)
    if not is_blank.any():
        return Usable(standards, [], {})
    rest = standards[~is_blank]
    blanks = measured(standards[is_blank])
    if blanks.empty or measured(rest).empty:
        return Usable(rest, [], {})

    direction = _direction(measured(rest))
    strongest = (direction * blanks.y).groupby(blanks.run).max()
    of_own_run = strongest.reindex(nearest_runs(data)).to_numpy()
    like_blank = direction * data.unknowns.y.to_numpy() <= of_own_run
    warning = Handled(
        f"x = 0 cannot be used on a log axis, so the curve leaves out {counted(len(blanks), 'reading')} of blanks. The "
        f"first is in {data.place(blanks.index.min())}. The strongest blank reads {direction * strongest.max():g}. An "
        "unknown that reads no stronger than a blank of its run is flagged like_blank. If blanks should give no "
        "response, look for contamination."
    )
    return Usable(rest, [warning], {"like_blank": like_blank})


def _without_nonpositive(data: Data, standards: pd.DataFrame, spec: Spec) -> Usable:
    is_lost = (standards.y <= 0) & spec.log_y
    if not is_lost.any():
        return Usable(standards, [], {})
    lost = standards[is_lost]
    warning = Handled(
        f"A response of zero or less cannot be used on a log axis, so the curve leaves out "
        f"{counted(len(lost), 'reading')} of the standards. They are at x = {_levels(lost)} (first in "
        f"{data.place(lost.index.min())})."
    )
    return Usable(standards[~is_lost], [warning], {})


def _without_failed_runs(data: Data, standards: pd.DataFrame, spec: Spec) -> Usable:
    by_run = standards.assign(is_censored=censored_sides(standards) != 0).groupby("run")
    has_failed = by_run.is_censored.transform("all") & (by_run.x.transform("nunique") > 1)
    if not has_failed.any():
        return Usable(standards, [], {})
    failed = standards[has_failed]
    warning = Handled(
        f"No standard was measured in {counted(failed.run.nunique(), 'run')}: every reading of a standard is censored. "
        f"The first is in {data.place(failed.index.min())}. Such a run is left out, and its unknowns are flagged "
        "dead_run. Read them again."
    )
    return Usable(standards[~has_failed], [warning], {"dead_run": np.isin(nearest_runs(data), failed.run)})


def _without_censored(data: Data, standards: pd.DataFrame, spec: Spec) -> Usable:
    is_censored = censored_sides(standards) != 0
    if not is_censored.any():
        return Usable(standards, [], {})
    censored = standards[is_censored]
    found = (
        f"The response is known only as a limit in {counted(len(censored), 'reading')} of the standards. They are at x "
        f"= {_levels(censored)} (first in {data.place(censored.index.min())})."
    )
    share = pd.Series(is_censored).groupby(standards.x.to_numpy()).transform("mean").to_numpy()
    is_unfair = (share >= MANY_CENSORED) & ~is_censored
    if not is_unfair.any():
        return Usable(standards[~is_censored], [Handled(f"{found} They are left out.")], {})

    unfair_levels = _levels(standards[is_unfair])
    rest = standards[~(is_censored | is_unfair)]
    if can_calibrate(rest, spec):
        outcome = (
            f"They are left out. The other readings at x = {unfair_levels} are left out too, because alone they are a "
            "biased sample."
        )
        return Usable(rest, [Handled(f"{found} {outcome}")], {})
    outcome = (
        f"They are left out. The other readings at x = {unfair_levels} are a biased sample, but the curve cannot be "
        "determined without them. Add a standard that is always detected."
    )
    return Usable(standards[~is_censored], [Flagging(f"{found} {outcome}", DOUBTFUL)], {})


def _described(data: Data, hooks: list[Hook]) -> str:
    worst = max(hooks, key=lambda hook: abs(hook.peak - hook.response))
    others = f" There is a hook in {counted(len(hooks) - 1, 'other run')} too." if len(hooks) > 1 else ""
    return (
        "There is a hook effect: the response turns back at the highest standards. The standard at x = "
        f"{worst.level:g} ({data.place(worst.rows.max())}) reads {worst.response:.4g}, but the standard at x = "
        f"{worst.peak_level:g} reads {worst.peak:.4g}.{others}"
    )


def _without_hooks(data: Data, standards: pd.DataFrame, spec: Spec) -> Usable:
    known = standards[~data.is_monitor(standards.index)]
    hooks = find_hooks(known, _direction(known)) if spec.family.levels_off and len(known) else []
    if not hooks:
        return Usable(standards, [], {})
    run = nearest_runs(data)
    y = data.unknowns.y.to_numpy()
    marks = {"ambiguous": np.any([(run == hook.run) & hook.makes_ambiguous(y) for hook in hooks], axis=0)}
    found = _described(data, hooks)
    advice = (
        "A very concentrated sample can read like a more dilute one, so the strongest responses of such a run are "
        "flagged ambiguous. Dilute those samples and read them again, and check that no standards were swapped."
    )
    rest = standards.drop(np.concatenate([hook.rows for hook in hooks]))
    if can_calibrate(rest, spec):
        return Usable(rest, [Handled(f"{found} Standards past the peak are left out. {advice}")], marks)
    outcome = (
        "The curve cannot be determined without the standards past the peak, and they distort it. Add lower standards."
    )
    return Usable(standards, [Flagging(f"{found} {outcome} {advice}", DOUBTFUL)], marks)


def without_unusable(data: Data, standards: pd.DataFrame, spec: Spec) -> Screening:
    """Return the screening that every method makes. ``standards`` are those outside any dead runs."""
    # A hook is sought while the limits are still in, since its peak may be over the range.
    steps = {
        "blank": _without_blanks,
        "not_positive": _without_nonpositive,
        "failed_run": _without_failed_runs,
        "hook": _without_hooks,
        "censored": _without_censored,
    }
    status = np.where(data.standards.index.isin(standards.index), USED, DEAD)
    screening = Screening(pd.DataFrame({"status": status}, data.standards.index), {}, {})
    for code, step in steps.items():
        usable = step(data, standards, spec)
        screening = screening.after(code, usable)
        standards = usable.standards
    return screening


def usable_standards(data: Data, standards: pd.DataFrame, spec: Spec, used: pd.Index | None = None) -> Usable:
    """Return the standards that any method can use, or the rows ``used`` if an earlier fit has settled those."""
    outcomes, findings, marks, _ = without_unusable(data, standards, spec)
    kept = used_standards(data, outcomes) if used is None else standards[standards.index.isin(used)]
    return Usable(kept, list(chain(*findings.values())), marks)


def screen(data: Data, spec: Spec, dead: IntArray, earlier: PriorConstants | None) -> Screening:
    """Return the screening for a Bayesian fit, which also leaves out the ``dead`` runs and clipped standards."""
    standards = data.standards[~data.standards.run.isin(dead)]
    require_levels(data, standards[~data.is_monitor(standards.index)], spec.curve)
    screening = without_unusable(data, standards, spec)
    standards = used_standards(data, screening.outcomes)
    require_levels(data, standards[~data.is_monitor(standards.index)], spec.curve)
    standards, limits, warnings = without_clipped(data, standards, spec, earlier)
    return screening.after("clipped", Usable(standards, warnings, {}))._replace(limits=limits)
