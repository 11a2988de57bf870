"""What the report says of the priors: how far each would move the results if it counted twice."""

from typing import NamedTuple

import pandas as pd

from dyncal_pymc.errors import DataError, listed, printable
from dyncal_pymc.inference.prior_checks.sensitivity import prior_sensitivity
from dyncal_pymc.report.verdict import ABOUT_RESULTS, Finding
from dyncal_pymc.results.fit_contents import FitContents

# What the variables are whose names do not say.
MEANINGS = {
    "noise_var": "size of the noise",
    "noise_growth": "growth of the noise with the signal",
    "tail_weight": "how often there are outliers",
    "misfit_ratio": "errors of the standards",
    "drift_var": "size of the drift",
    "drift_sd": "size of the drift",
    "run_sd": "size of the run effects",
    "rough_sd": "size of the change between runs",
    "passing_share": "share of that change which does not last",
    "memory_share": "share of short memory in it",
    "memory_excess": "length of the short memory",
    "trend_sd": "size of the smooth drift",
    "trend_time": "how long a trend lasts",
}


class PriorSection(NamedTuple):
    """``outcome`` is its line in the list of checks."""

    outcome: str
    table: pd.DataFrame
    findings: list[Finding]


def _described(name: str) -> str:
    return f"{name} ({MEANINGS[name]})" if name in MEANINGS else printable(name)


def prior_section(fit: FitContents) -> PriorSection:
    if fit.method == "static":
        return PriorSection("Does not apply: least squares has no priors.", pd.DataFrame(), [])
    try:
        table = prior_sensitivity(fit)
    except DataError as error:
        return PriorSection(f"Not checked. {error}", pd.DataFrame(), [])
    if table.empty:
        return PriorSection("Not checked: no unknown has a value.", pd.DataFrame(), [])

    columns = {
        "prior": table.index.map(_described),
        "width of an interval": table.width.map("{:+z.0%}".format),
        "shift of an estimate, in sds": table["shift"].map("{:.2f}".format),
        "sensitive results": table.sensitive.map("{:.0%}".format),
    }
    shown = pd.DataFrame(columns)
    sensitive = table[table.sensitive > 0]
    if sensitive.empty:
        return PriorSection("No result is sensitive to a prior.", shown, [])
    which = "The results are" if sensitive.sensitive.max() > 0.9 else "Some results are"
    outcome = f"{which} sensitive to the prior of {listed(list(sensitive.index.map(_described)), 2)}."
    remedy = "The standards say little about it. Read more standards, or state what you know with Spec(priors=…)."
    return PriorSection(outcome, shown, [Finding(ABOUT_RESULTS, f"{outcome} {remedy}", "priors")])
