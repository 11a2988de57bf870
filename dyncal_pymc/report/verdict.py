"""The verdict at the top of the report: whether the results can be trusted.

A warning that the fit has not allowed for is a doubt, and one doubt is enough to say no. A warning that it has allowed
for, or a flag on an unknown, is only a caution.
"""

from typing import NamedTuple

from dyncal_pymc.errors import Handled, counted
from dyncal_pymc.report.checks import SirCheck
from dyncal_pymc.results.display import flag_counts
from dyncal_pymc.results.fit_contents import FitContents

NO_FAULT_FOUND = (
    "No check found a fault that the fit does not allow for. The checks see only the standards, so they "
    "cannot show an error common to them all, or a sample that behaves unlike them."
)


class Verdict(NamedTuple):
    """``kind`` is the section's CSS class."""

    kind: str
    headline: str
    detail: str
    doubts: list[str]
    notes: list[str]


def verdict_on(fit: FitContents, check: SirCheck) -> Verdict:
    doubts = [warning for warning in fit.warnings if not isinstance(warning, Handled)]
    if check.agree is False:
        doubts.append(check.text)

    notes: list[str] = [warning for warning in fit.warnings if isinstance(warning, Handled)]
    table = fit.unknowns()
    flagged = int((table.flag != "").sum())
    if flagged:
        notes.append(f"Check the flag of {counted(flagged, 'unknown')} before using the value. {flag_counts(table)}")

    if doubts:
        detail = f"The checks found {counted(len(doubts), 'problem')} that can make values or intervals wrong."
        return Verdict("doubt", "Do not rely on these results yet.", detail, doubts, notes)
    if notes:
        return Verdict("note", "These results can be trusted, with the cautions below.", NO_FAULT_FOUND, doubts, notes)
    return Verdict("sound", "These results can be trusted.", NO_FAULT_FOUND, doubts, notes)
