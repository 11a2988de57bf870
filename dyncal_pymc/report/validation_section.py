"""What the report says of a validation, if it is given one."""

from typing import NamedTuple, Protocol, runtime_checkable

import pandas as pd
from scipy import special

from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.report.verdict import OTHER_FAULT, Finding
from dyncal_pymc.results.fit_contents import FitContents

HIDDEN = {
    "run": "standards of hidden calibrations",
    "future": "standards of later calibrations",
    "level": "standards of hidden levels",
    None: "check samples",
}
# Coverage is too low if it is this unlikely, with the readings of one run counted as one.
TOO_UNLIKELY = 0.01


@runtime_checkable
class Validated(Protocol):
    """A ``Validation``. That is made of whole fits, so the report does not import it."""

    @property
    def readings(self) -> pd.DataFrame: ...

    @property
    def prob(self) -> float: ...

    @property
    def leave_out(self) -> str | None: ...

    @property
    def warnings(self) -> list[str]: ...

    def shown(self) -> list[tuple[str, pd.DataFrame, list[str]]]: ...


class ValidationSection(NamedTuple):
    """``outcome`` is its line in the list of checks. Each table has a caption and remarks."""

    outcome: str
    tables: list[tuple[str, pd.DataFrame, list[str]]]
    warnings: list[str]
    findings: list[Finding]


def _require_same_record(fit: FitContents, validation: object) -> None:
    if not isinstance(validation, Validated):
        raise DataError(
            'validation must be what dc.validate returns, as in dc.validate(fit.data, fit.spec, leave_out="run").'
        )
    hidden = validation.readings[validation.readings.check == ""]
    if list(fit.data.standards.x.reindex(hidden.row)) != list(hidden.x):
        raise DataError("This validation is of another record. Make it with dc.validate(fit.data, fit.spec).")


def validation_section(fit: FitContents, validation: Validated | None) -> ValidationSection:
    """The first of the validation's methods is taken for the fit's own."""
    if validation is None:
        return ValidationSection("Not checked. Ask for it with --validate, or report(validation=…).", [], [], [])
    _require_same_record(fit, validation)
    readings = validation.readings
    label = readings.estimator.iloc[0]
    own = readings[(readings.estimator == label) & ((readings.check == "") | (validation.leave_out is None))]
    coverage = own.covered.mean()
    outcome = (
        f"The {100 * validation.prob:g}% intervals of {quoted(label)} hold {coverage:.0%} of the {len(own):,} "
        f"{HIDDEN[validation.leave_out]}."
    )
    runs = fit.data.standards.run.reindex(own.row).nunique() or len(own)
    chance = special.betainc(runs * (1 - coverage) + 1e-9, runs * coverage + 1, 1 - validation.prob)
    findings = []
    if chance < TOO_UNLIKELY:
        findings.append(Finding(OTHER_FAULT, f"{outcome} That is too few. Try another model or curve.", "validation"))
    return ValidationSection(outcome, validation.shown(), validation.warnings, findings)
