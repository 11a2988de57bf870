"""What the report says of a validation, if it is given one."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, runtime_checkable

import pandas as pd
from scipy import special

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.report.provenance import data_hash
from dyncal_pymc.report.verdict import ABOUT_RESULTS, OTHER_FAULT, Point
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.standardising.curve_choice import choose_curve

HIDDEN = {
    "run": "standards of hidden calibrations",
    "future": "standards of later calibrations",
    "level": "standards of hidden levels",
    None: "check samples",
}
# Coverage is too low if it is this unlikely, with the readings that were hidden together counted as one.
TOO_UNLIKELY = 0.01
# Another method is clearly better if its score is under this share of the fit's.
CLEARLY_BETTER = 2 / 3
REMEDY = 'Make it with dc.validate(fit.data, fit.spec, leave_out="run").'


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

    @property
    def data(self) -> Data | None: ...

    @property
    def methods(self) -> Mapping[str, tuple[Spec, Options]]: ...

    def table(self) -> pd.DataFrame: ...

    def shown(self) -> list[tuple[str, pd.DataFrame, list[str]]]: ...


class ValidationSection(NamedTuple):
    """``outcome`` is its line in the list of checks. Each table has a caption and remarks."""

    outcome: str
    tables: list[tuple[str, pd.DataFrame, list[str]]]
    warnings: list[str]
    findings: list[Point]


def _own_label(fit: FitResults, validation: object) -> str:
    """That of the validation's method which is the fit's own."""
    if not isinstance(validation, Validated):
        raise DataError(f"validation must be what dc.validate returns. {REMEDY}")
    if validation.data is None or data_hash(validation.data) != data_hash(fit.data):
        raise DataError(f"This validation is of another record. {REMEDY}")
    for label, (spec, options) in validation.methods.items():
        is_same_kind = (options.method == "static") == (fit.method == "static")
        is_same_spec = choose_curve(fit.data, spec).spec == fit.spec
        if is_same_spec and is_same_kind and options.window == fit.options["window"]:
            return label
    raise DataError(f"None of this validation's methods has the fit's spec and method. {REMEDY}")


def _covers_too_seldom(fit: FitResults, own: pd.DataFrame, validation: Validated) -> bool:
    runs = fit.data.standards.run.reindex(own.row).nunique()
    units = max(runs, own.level.nunique()) if validation.leave_out == "level" else runs or len(own)
    coverage = own.covered.mean()
    # The binomial's tail, for counts that need not be whole.
    chance = special.betainc(units * (1 - coverage) + 1e-9, units * coverage + 1, 1 - validation.prob)
    return bool(chance < TOO_UNLIKELY)


def validation_section(fit: FitResults, validation: Validated | None) -> ValidationSection:
    if validation is None:
        return ValidationSection("Not checked. Ask for it with --validate, or report(validation=…).", [], [], [])
    label = _own_label(fit, validation)
    readings = validation.readings
    own = readings[(readings.estimator == label) & ((readings.check == "") | (validation.leave_out is None))]
    outcome = (
        f"This model's {100 * validation.prob:g}% intervals hold {own.covered.mean():.0%} of the {len(own):,} "
        f"{HIDDEN[validation.leave_out]}."
    )
    findings = []
    if _covers_too_seldom(fit, own, validation):
        findings.append(Point(OTHER_FAULT, f"{outcome} That is too few. Try another model or curve.", "validation"))
    scores = validation.table().score
    if scores.min() < CLEARLY_BETTER * scores[label]:
        text = (
            f"In the validation, {quoted(scores.idxmin())} did clearly better than this model: it scored "
            f"{scores.min():.3g} against {scores[label]:.3g}. Consider using that method."
        )
        findings.append(Point(ABOUT_RESULTS, text, "validation"))
    return ValidationSection(outcome, validation.shown(), validation.warnings, findings)
