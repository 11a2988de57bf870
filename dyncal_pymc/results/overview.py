"""A fit at a glance: what is shown when a ``Fit`` is printed, or is the last line of a notebook's cell."""

import pandas as pd

from dyncal_pymc.errors import counted, printable
from dyncal_pymc.results.display import SHOWN, as_text, diagnostics_line, flag_counts, jumps_as_text, of_quantity
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.run_curves import assay_tables

# For each method, the options that change what its results mean.
TITLE_OPTIONS = {"sir": ["x0_rule"], "static": ["window", "interval"]}


def title(fit: FitResults) -> str:
    """Return the curve, the method and the spec, in one line."""
    how = [fit.method]
    how += [f"{fit.options[name]} {name}" for name in TITLE_OPTIONS.get(fit.method, [])]
    if not fit.options["smooth"]:
        how.append("filtered")
    return f"Fit of a {fit.spec.curve} curve by {', '.join(how)}: {printable(fit.spec)}"


def _description(fit: FitResults) -> str:
    """Return the data, the sampler and the last update."""
    description = "\n".join(filter(None, [*fit.data.description, fit.choice, diagnostics_line(fit.diagnostics)]))
    updates = fit.history.updates
    if updates:
        description += f"\nAfter {counted(len(updates), 'update')}. {updates[-1]}"
    if fit.is_compact:
        description += "\nLoaded from a compact file, which has the table of results but not the unknowns' draws."
    return description


def _tables(fit: FitResults, unknowns: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Short tables of text, by their captions."""
    parameters = fit.parameters().map("{:.4g}".format).rename_axis("").reset_index()
    caption = "Parameters, with 95% intervals" if "lower" in parameters else "Parameters"
    tables = {caption: parameters}
    if len(unknowns):
        tables[f"Unknowns{of_quantity(fit.data)}, with 95% intervals"] = as_text(unknowns, SHOWN)
    if fit.spec.jumps:
        jumps = fit.jumps()
        if len(jumps):
            tables["Jumps"] = jumps_as_text(jumps, SHOWN)
    for caption, table in assay_tables(fit).items():
        tables[caption] = as_text(table, SHOWN + 2, digits=4)
    return tables


def paragraphs(fit: FitResults) -> list[str | pd.DataFrame]:
    """Return the overview's sentences and tables."""
    unknowns = fit.unknowns()
    parts: list[str | pd.DataFrame] = [f"{title(fit)}\n{_description(fit)}"]
    for caption, table in _tables(fit, unknowns).items():
        parts += [f"{caption}:", table]
    warnings = [f"Warning: {warning}" for warning in fit.warnings] or ["No warnings."]
    return [*parts, *filter(None, [flag_counts(unknowns)]), *warnings]
