"""What the report shows of one instrument: its tables as text, and its pictures."""

import base64
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from dyncal_pymc.diagnostics.model_checks import outlying_standards
from dyncal_pymc.errors import printable
from dyncal_pymc.io.writing import as_csv
from dyncal_pymc.report.checks import PosteriorChecks, check_posterior
from dyncal_pymc.report.figures import Picture, checks_picture, drift_pictures, residual_pictures
from dyncal_pymc.report.verdict import is_flagged
from dyncal_pymc.results.display import as_text, jumps_as_text, of_quantity
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.run_curves import assay_tables

# The most rows of a table that the page shows. Its CSV has them all.
MOST_ROWS = 10_000


class LongTable(NamedTuple):
    """``length`` is the number of rows in all, and ``csv`` a data URI of them with every digit."""

    text: pd.DataFrame
    length: int
    csv: str


@dataclass(frozen=True)
class InstrumentPart:
    """Among several instruments, ``heading`` starts its titles and ``suffix`` ends its ids."""

    heading: str
    suffix: str
    description: list[str]
    quantity: str
    x_label: str
    results: LongTable
    flagged: LongTable
    outliers: LongTable
    checks: LongTable
    checks_by_sample: pd.DataFrame
    checks_picture: Picture | None
    is_diluted: bool
    jumps: pd.DataFrame
    covariates: pd.DataFrame
    assay_tables: dict[str, pd.DataFrame]
    pictures: list[Picture]
    budget: list[tuple[str, float, float]]
    residuals: list[Picture]
    diagnostics: PosteriorChecks | None
    coefficients: pd.DataFrame


def _long_table(table: pd.DataFrame, digits: int | None = None, columns: list[str] | None = None) -> LongTable:
    # With the byte-order mark, a spreadsheet takes the file for UTF-8.
    csv = base64.b64encode(as_csv(table).encode("utf-8-sig")).decode()
    text = as_text(table.head(MOST_ROWS), digits=digits) if len(table) else table
    return LongTable(text if columns is None else text[columns], len(table), f"data:text/csv;base64,{csv}")


def _covariates_as_text(fit: FitResults) -> pd.DataFrame:
    table = fit.covariates(0.95)
    numbers = ["estimate", "lower", "upper", "reference"]
    return as_text(table.assign(**table[numbers].map("{:.4g}".format)))


def _checks(fit: FitResults) -> pd.DataFrame:
    """With each one's ``result`` in a word."""
    table = fit.checks()
    result = table.flag.str.contains("check_failed").map({True: "failed", False: "passed"})
    return table.assign(result=result.mask(table.check_score.isna() & (result == "passed"), "not scored"))


def _checks_by_sample(checks: pd.DataFrame) -> pd.DataFrame:
    rows = checks.assign(held=checks.check_value.between(checks.lower, checks.upper), failed=checks.result == "failed")
    groups = rows.groupby(["sample", "check_value"], sort=False)
    columns = {
        "times read": groups.size(),
        "median estimate": groups.estimate.median().map("{:.5g}".format, na_action="ignore"),
        "median recovery": groups.recovery.median().map("{:.1%}".format, na_action="ignore"),
        "in the 95% interval": groups.held.mean().map("{:.0%}".format),
        "failed": groups.failed.sum(),
    }
    return as_text(pd.DataFrame(columns).rename_axis(["sample", "stated"]).reset_index(), digits=10)


def _outliers(fit: FitResults) -> LongTable:
    """For least squares the warning names the worst, and the residuals are plotted."""
    estimate = fit.estimate
    if not isinstance(estimate, Posterior):
        return _long_table(pd.DataFrame())
    rows = outlying_standards(estimate.problem, estimate.standards_paths)
    places = pd.array([fit.data.place(row) for row in rows.index], dtype="str")
    table = _long_table(rows.assign(place=places)[["place", "time", "x", "y", "expected"]], digits=6)
    labels = {axis: printable(fit.data.label(axis)) for axis in ("x", "y")}
    return table._replace(text=table.text.rename(columns=labels))


def instrument_part(fit: FitResults, heading: str = "", suffix: str = "") -> InstrumentPart:
    unknowns = fit.unknowns()
    columns = [name for name in unknowns if name not in ("instrument", "check_value", "check_score")]
    checks = _long_table(pd.DataFrame())
    by_sample = pd.DataFrame()
    if fit.data.has_checks:
        scored = _checks(fit)
        shown = ["time", "sample", "check_value", "estimate", "lower", "upper", "recovery", "check_score", "result"]
        checks = _long_table(scored, columns=shown)
        checks = checks._replace(text=checks.text.rename(columns={"check_value": "stated", "check_score": "score"}))
        by_sample = _checks_by_sample(scored)
    budget = fit.budget()
    parameters = fit.estimate.parameters().map("{:.6g}".format)
    return InstrumentPart(
        heading=heading,
        suffix=suffix,
        description=[*fit.data.description, *filter(None, [fit.choice])],
        quantity=of_quantity(fit.data),
        x_label=printable(fit.data.reading.labels.get("x", "the standards' values")),
        results=_long_table(unknowns, columns=columns),
        flagged=_long_table(unknowns[is_flagged(unknowns)], columns=columns),
        outliers=_outliers(fit),
        checks=checks,
        checks_by_sample=by_sample,
        checks_picture=checks_picture(fit),
        is_diluted=fit.data.is_diluted,
        jumps=jumps_as_text(fit.jumps()) if fit.spec.jumps else pd.DataFrame(),
        covariates=_covariates_as_text(fit) if fit.spec.covariates else pd.DataFrame(),
        assay_tables={caption: as_text(table, MOST_ROWS, digits=4) for caption, table in assay_tables(fit).items()},
        pictures=drift_pictures(fit),
        budget=list(budget.itertuples()) if budget.sd.notna().any() else [],
        residuals=residual_pictures(fit),
        diagnostics=check_posterior(fit.estimate) if isinstance(fit.estimate, Posterior) else None,
        coefficients=as_text(parameters.rename_axis("parameter").reset_index()),
    )
