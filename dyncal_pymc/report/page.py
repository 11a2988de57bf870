"""The report's page: gather what it says, and fill in ``page.html``.

The template escapes every value, so a label cannot add markup to the page. The page's policy lets no script run but
our own, which it knows by its hash.
"""

import base64
import hashlib
from importlib import resources

import jinja2
import pandas as pd

from dyncal_pymc.errors import counted, printable
from dyncal_pymc.io.writing import Target
from dyncal_pymc.report.checks import SirCheck, Validated, check_by_sir, prior_section, validation_section
from dyncal_pymc.report.figures import lead_picture
from dyncal_pymc.report.instrument_part import InstrumentPart, instrument_part
from dyncal_pymc.report.provenance import provenance
from dyncal_pymc.report.verdict import (
    ABOUT_RESULTS,
    FIRST_FINDINGS,
    MEANINGS,
    OTHER_FAULT,
    Point,
    Verdict,
    from_finding,
    is_flagged,
    verdict_on,
)
from dyncal_pymc.results import overview
from dyncal_pymc.results.display import diagnostics_line
from dyncal_pymc.results.fit_results import FitResults

# A longer table is cut short on paper. The same number is in page.css.
PRINTED_ROWS = 120


def _instrument_parts(fit: FitResults) -> list[InstrumentPart]:
    if not fit.has_several:
        return [instrument_part(fit)]
    parts = []
    for number, (name, member) in enumerate(fit.instruments.items(), 1):
        parts.append(instrument_part(member, heading=f"{printable(name)}: ", suffix=f"-{number}"))
    return parts


def _flag_counts(unknowns: pd.DataFrame) -> pd.Series:
    return unknowns.flag[is_flagged(unknowns)].str.split().explode().value_counts()


def _findings_of_fit(fit: FitResults, parts: list[InstrumentPart], sir: SirCheck) -> list[Point]:
    links = {"outliers": "outliers"} if len(parts) == 1 and parts[0].outliers.length else {}
    findings = [from_finding(each)._replace(link=links.get(each.code, "")) for each in fit.findings]
    if sir.agree is False:
        findings.append(Point(OTHER_FAULT, sir.text, "crosscheck"))
    unknowns = fit.unknowns()
    counts = _flag_counts(unknowns)
    if len(counts):
        flags = ", ".join(f"{count:,} {flag}" for flag, count in counts.items())
        text = f"{is_flagged(unknowns).sum():,} of {counted(len(unknowns), 'result')} flagged: {flags}."
        suffix = next(part.suffix for part in parts if part.flagged.length)
        findings.append(Point(ABOUT_RESULTS, text, f"flagged{suffix}"))
    return findings


def _outcome_of_check_samples(fit: FitResults) -> str:
    if not fit.data.has_checks:
        return "Not checked: the record names none. Give their values with --check, or read(checks=…)."
    checks = fit.checks()
    failed = int(checks.flag.str.contains("check_failed").sum())
    unscored = int((checks.check_score.isna() & ~checks.flag.str.contains("check_failed")).sum())
    rest = f", and {unscored:,} could not be scored" if unscored else ""
    return f"Of {counted(len(checks), 'check')}, {failed or 'none'} failed{rest}."


def _outcome_of_predictions(fit: FitResults, parts: list[InstrumentPart]) -> str:
    if fit.method == "static":
        return "See the plots of the residuals."
    held = [f"{part.heading}{part.diagnostics.coverage[95]:.0%}" for part in parts if part.diagnostics]
    outliers = sum(part.outliers.length for part in parts)
    return f"Within the 95% prediction from the other standards: {', '.join(held)}. Outliers: {outliers or 'none'}."


def _file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def write(fit: FitResults, target: Target, validation: Validated | None = None) -> Verdict:
    """Write the page, and return its verdict."""
    validated = validation_section(fit, validation)
    sir = check_by_sir(fit)
    priors = prior_section(fit)
    parts = _instrument_parts(fit)
    findings = [*_findings_of_fit(fit, parts, sir), *validated.findings, *priors.findings]
    verdict = verdict_on(findings, fit.unknowns())
    sampler = diagnostics_line(fit.diagnostics)
    outcomes = {
        "Fit to the standards": _outcome_of_predictions(fit, parts),
        "Check samples": _outcome_of_check_samples(fit),
        "Validation": validated.outcome,
        "Priors": priors.outcome,
        "Convergence": sampler or "Does not apply: least squares has no sampler.",
        "Cross-check by SIR": sir.text,
    }
    script = _file("page.js")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    html = environment.from_string(_file("page.html")).render(
        style=_file("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        source=printable(fit.data.source),
        title=overview.title(fit),
        verdict=verdict,
        first_findings=FIRST_FINDINGS,
        lead=lead_picture(fit),
        outcomes=outcomes,
        parts=parts,
        flag_meanings={flag: MEANINGS.get(flag, "") for flag in _flag_counts(fit.unknowns()).index},
        printed_rows=PRINTED_ROWS,
        source_notes=fit.data.notes if fit.has_several else (),
        pooled=fit.pools_unknowns,
        validation=validated,
        priors=priors,
        sampler=sampler,
        check=sir,
        repeat=provenance(fit),
    )
    target.write(html.encode(errors="backslashreplace"))
    return verdict
