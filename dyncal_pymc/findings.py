"""``Finding``: a reason to doubt a result, as a record.

Every check returns findings. The user reads their text. The package reads only their other fields: it flags rows,
gives a verdict and compares one fit with the next by code and severity.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dyncal_pymc.errors import CalibrationWarning, quoted

POOR_FIT = "poor_fit"
NOT_CONVERGED = "not_converged"


@dataclass(frozen=True)
class Finding:
    """Something that was found in a record or a fit.

    Attributes:
        code: The name of its kind, which stays the same when the wording changes.
        text: Where it is, what it is, and what to do.
        severity: ``"caution"`` if the fit has allowed for it or has flagged the rows that it affects. A ``"warning"``
            is a reason not to rely on the results.
        rows: The rows of the record's table that it is about, if it is about particular ones.
        flag: The flag that it puts on the unknowns whose estimates lie from ``low`` to ``high``, if any.
        instrument: The instrument that it is about, in a fit of several.
    """

    code: str
    text: str
    severity: Literal["caution", "warning"] = "warning"
    rows: tuple[int, ...] = ()
    flag: str = ""
    low: float = -math.inf
    high: float = math.inf
    instrument: str = ""

    def __str__(self) -> str:
        return f"{quoted(self.instrument)}: {self.text}" if self.instrument else self.text


def caution(code: str, text: str, rows: Iterable[int] = ()) -> Finding:
    """Return a finding about something that the fit has allowed for."""
    return Finding(code, text, "caution", tuple(map(int, rows)))


def raise_warnings(findings: Iterable[Finding]) -> None:
    """Raise each finding as a ``CalibrationWarning``, from the user's own line."""
    for finding in findings:
        warnings.warn(CalibrationWarning(finding), skip_file_prefixes=(str(Path(__file__).parent),))
