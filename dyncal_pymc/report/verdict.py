"""The verdict at the top of the report: whether the results can be trusted.

A warning that the fit has not allowed for is a doubt, and one doubt is enough to say no. A warning that it has allowed
for is only a caution. A flagged unknown is never called trustworthy, so the verdict then speaks only for the others.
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
ONLY_FLAGS_FOUND = f"The flags concern single unknowns. The calibration was checked too. {NO_FAULT_FOUND}"


class Verdict(NamedTuple):
    """``kind`` is the section's CSS class."""

    kind: str
    headline: str
    detail: str
    doubts: list[str]
    notes: list[str]


def _headline_of_flags(flagged: int, rows: int) -> str:
    if flagged == rows:
        return "Every result is flagged. Read its flag before you use it."
    return f"Check the {counted(flagged, 'flagged result')} before use. No fault was found in the rest."


def verdict_on(fit: FitContents, check: SirCheck) -> Verdict:
    doubts = [warning for warning in fit.warnings if not isinstance(warning, Handled)]
    if check.agree is False:
        doubts.append(check.text)

    notes: list[str] = [warning for warning in fit.warnings if isinstance(warning, Handled)]
    table = fit.unknowns()
    # That a row is a drift monitor's is no doubt of it.
    flagged = int((~table.flag.isin(["", "drift_monitor"])).sum())
    if flagged:
        notes.append(f"Check the flag of {counted(flagged, 'unknown')} before using the value. {flag_counts(table)}")

    if doubts:
        detail = f"The checks found {counted(len(doubts), 'problem')} that can make values or intervals wrong."
        return Verdict("doubt", "Do not rely on these results yet.", detail, doubts, notes)
    if flagged:
        headline = _headline_of_flags(flagged, len(table))
        return Verdict("note" if flagged < len(table) else "doubt", headline, ONLY_FLAGS_FOUND, doubts, notes)
    if notes:
        return Verdict("note", "These results can be trusted, with the cautions below.", NO_FAULT_FOUND, doubts, notes)
    return Verdict("sound", "These results can be trusted.", NO_FAULT_FOUND, doubts, notes)
