"""``Finding``: a reason to doubt a result, as a record.

Every check returns findings. The user reads their text. The package reads only their other fields: it flags rows,
gives a verdict and compares one fit with the next by code and severity.
"""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from dyncal_pymc.errors import CalibrationWarning, quoted

POOR_FIT = "poor_fit"
NOT_CONVERGED = "not_converged"
DOUBTFUL = "doubtful_calibration"

type Stage = Literal["reading", "record", "fit", "update"]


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
        stage: What it was found in: the ``"reading"`` of the source, the ``"record"`` before any fit, the ``"fit"``,
            or the rows of the last ``"update"``. The next update judges the record and its own rows anew.
    """

    code: str
    text: str
    severity: Literal["caution", "warning"] = "warning"
    rows: tuple[int, ...] = field(default=(), compare=False)
    flag: str = ""
    low: float = -math.inf
    high: float = math.inf
    instrument: str = ""
    stage: Stage = field(default="fit", compare=False)

    def __str__(self) -> str:
        return f"{quoted(self.instrument)}: {self.text}" if self.instrument else self.text


class HasFindings:
    """A result that has ``findings``, and shows them to the user as ``warnings``."""

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt the result, with its remedy."""
        return [str(finding) for finding in self.findings]  # type: ignore[attr-defined]


def caution(code: str, text: str, rows: Iterable[int] = ()) -> Finding:
    """Return a finding about something that the fit has allowed for."""
    return Finding(code, text, "caution", tuple(map(int, rows)))


def misfit(code: str, text: str, low: float = -math.inf, high: float = math.inf) -> Finding:
    """Return a finding that makes results biased or too narrow, and so flags them ``poor_fit``."""
    return Finding(code, text, flag=POOR_FIT, low=float(low), high=float(high))


def at_stage(stage: Stage, findings: Iterable[Finding]) -> list[Finding]:
    return [replace(finding, stage=stage) for finding in findings]


def by_instrument(findings: Mapping[str, Iterable[Finding]]) -> list[Finding]:
    """Return each instrument's findings under its name. One that they all have is given once, under none."""
    own = {name: dict.fromkeys(each) for name, each in findings.items()}
    uses = Counter(finding for each in own.values() for finding in each)
    named = (
        finding if uses[finding] == len(own) else replace(finding, instrument=name)
        for name, each in own.items()
        for finding in each
    )
    return list(dict.fromkeys(named))


def raise_warnings(findings: Iterable[Finding]) -> None:
    """Raise each finding as a ``CalibrationWarning``, from the user's own line."""
    for finding in findings:
        warnings.warn(CalibrationWarning(finding), skip_file_prefixes=(str(Path(__file__).parent),))
