"""``screen``: one pass that gives every standard a status, by one policy.

Suspect readings are left out. So are the other readings of their level, if those alone would be a biased sample.
They stay only if the curve cannot be fixed without them, or the model takes them as they are. Unless they are all
blanks, every result is then flagged.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, listed
from dyncal_pymc.findings import DOUBTFUL, Finding, caution
from dyncal_pymc.model.record.clipping import Limits
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.screening.axes import can_calibrate, on_axes, require_levels
from dyncal_pymc.screening.detectors import DETECTORS, Suspects
from dyncal_pymc.screening.timing import FAR_FLAG, timing_findings, timing_marks

# The status of a standard that no detector has left out.
USED = "used"


@dataclass(frozen=True, eq=False)
class Screening:
    """One instrument's record, and what became of its standards.

    Attributes:
        data: The record, with the spec's drift monitors and as its axes can take it.
        spec: The model.
        outcomes: By row of ``data.standards``, its ``status``, and the ``used_sd`` that counts as stated, if any.
        limits: The floor and the ceiling of the response.
        findings: What the detectors have found.
        marks: For each flag that a detector has set, the rows of ``data.unknowns`` that it applies to.
    """

    data: Data
    spec: Spec
    outcomes: pd.DataFrame
    limits: Limits = Limits()  # noqa: RUF009
    findings: list[Finding] = field(default_factory=list)
    marks: dict[str, BoolArray] = field(default_factory=dict)

    @cached_property
    def standards(self) -> pd.DataFrame:
        """The rows of ``data.standards`` that are used, with any sd that they have been lent."""
        used = self.data.standards[self.outcomes.status[self.data.standards.index] == USED]
        return used.assign(y_sd=self.outcomes.used_sd) if self.outcomes.used_sd.notna().any() else used

    @property
    def known(self) -> pd.DataFrame:
        """The same without drift monitors, whose values are only guesses so far."""
        return self.standards[~self.data.is_monitor(self.standards.index)]

    @cached_property
    def all_marks(self) -> dict[str, BoolArray]:
        """``marks``, and those of the unknowns that are in doubt for when they were read."""
        return self.marks | timing_marks(self.data, self.standards)

    @property
    def all_findings(self) -> list[Finding]:
        return [*self.findings, *timing_findings(self.data, int(self.all_marks[FAR_FLAG].sum()))]

    def as_before(self, outcomes: pd.DataFrame, findings: Iterable[Finding] = ()) -> Self:
        """Return it with the outcomes and findings that the same standards had in a fit. No later rule applies."""
        return replace(self, outcomes=outcomes, findings=[each for each in findings if each.code in DETECTORS])


def as_fitted(data: Data, spec: Spec) -> Data:
    """Return one instrument's record with the spec's drift monitors, and as its axes can take it."""
    return on_axes(data.with_monitors(spec.drift_monitors), spec)


def _levels(standards: pd.DataFrame) -> str:
    return listed([f"{level:g}" for level in np.unique(standards.x)])


def _apply_policy(
    data: Data, standards: pd.DataFrame, spec: Spec, code: str, suspects: Suspects
) -> tuple[pd.DataFrame, Finding]:
    """Return the standards that stay, and the finding that says why."""
    share = pd.Series(suspects.mask).groupby(standards.x.to_numpy()).transform("mean").to_numpy()
    is_biased = (share >= suspects.biased_share) & ~suspects.mask
    could_stay = is_biased | (suspects.mask & (suspects.can_stay or suspects.must_stay))
    named, rest = standards[suspects.mask], standards[~(suspects.mask | is_biased)]
    found = (
        f"{suspects.found} in {counted(len(named), 'reading')} of the standards, at x = {_levels(named)} (first "
        f"in {data.place(named.index.min())})."
    )
    others = f"other readings at x = {_levels(standards[is_biased])}, which alone are a biased sample"

    if not suspects.must_stay and (can_calibrate(rest, spec) or not could_stay.any()):
        outcome = f"They are left out, with the {others}." if is_biased.any() else "They are left out."
        return rest, caution(code, f"{found} {outcome} {suspects.advice}".strip(), named.index)

    outcome = "This model treats them as real readings."
    if not suspects.must_stay:
        needed = "them" if suspects.can_stay else f"the {others}"
        outcome = f"The curve cannot be determined without {needed}. Add a standard within the instrument's range."
    kept = standards[~suspects.mask | could_stay]
    if suspects.sd:
        stated = standards.get("y_sd", pd.Series(np.nan, standards.index))
        kept = kept.assign(y_sd=stated.mask(suspects.mask & stated.isna(), suspects.sd))
    # A blank that reads at the floor bends no curve.
    flag = DOUBTFUL if standards.x[could_stay].any() else ""
    return kept, Finding(
        code, f"{found} {outcome} {suspects.advice}".strip(), rows=tuple(named.index.tolist()), flag=flag
    )


def screen(data: Data, spec: Spec, limits: Limits | None = None) -> Screening:
    """Screen one instrument's standards. ``limits`` are those that an earlier fit of it has found."""
    data = as_fitted(data, spec)
    standards = data.standards
    status = pd.Series(USED, standards.index)
    findings, marks = [], dict[str, BoolArray]()
    stated = Limits(spec.y_floor, spec.y_ceiling)
    limits = Limits(
        *(own if own is not None else earlier for own, earlier in zip(stated, limits or stated, strict=True))
    )
    checked = None
    for code, detector in DETECTORS.items():
        if standards is not checked:
            require_levels(data, standards[~data.is_monitor(standards.index)], spec.curve)
            checked = standards
        suspects = detector(data, standards, spec, limits)
        if suspects is None:
            continue
        limits = suspects.limits or limits
        if suspects.mask.any():
            kept, finding = _apply_policy(data, standards, spec, code, suspects)
            status[standards.index.difference(kept.index)] = code
            standards = kept
            findings += [finding] if suspects.found else []
            marks |= suspects.marks
    outcomes = pd.DataFrame({"status": status, "used_sd": standards.get("y_sd", np.nan)}, status.index)
    return Screening(data, spec, outcomes, limits, findings, marks)
