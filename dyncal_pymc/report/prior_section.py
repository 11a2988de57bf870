"""What the report says of the priors: how far each would move the results if it counted twice."""

from typing import NamedTuple

import pandas as pd

from dyncal_pymc.errors import DataError, listed, printable
from dyncal_pymc.inference.prior_checks.sensitivity import prior_sensitivity
from dyncal_pymc.report.verdict import ABOUT_RESULTS, Point
from dyncal_pymc.results.fit_results import FitResults


class PriorSection(NamedTuple):
    """``outcome`` is its line in the list of checks."""

    outcome: str
    table: pd.DataFrame
    findings: list[Point]


def _described(fit: FitResults, names: pd.Index) -> list[str]:
    problem = next(iter(fit.posteriors("A check of the priors").values())).problem
    meanings = {name: each.meaning for name, each in problem.parameters.items()}
    meanings |= {name: each.meaning for name, each in problem.workings.items()}
    return [f"{name} ({meanings[name]})" if meanings.get(name) else printable(name) for name in names]


def prior_section(fit: FitResults) -> PriorSection:
    if fit.method == "static":
        return PriorSection("Does not apply: least squares has no priors.", pd.DataFrame(), [])
    try:
        table = prior_sensitivity(fit)
    except DataError as error:
        return PriorSection(f"Not checked. {error}", pd.DataFrame(), [])
    if table.empty:
        return PriorSection("Not checked: no unknown has a value.", pd.DataFrame(), [])

    columns = {
        "prior": _described(fit, table.index),
        "width of an interval": table.width.map("{:+z.0%}".format),
        "shift of an estimate, in sds": table["shift"].map("{:.2f}".format),
        "sensitive results": table.sensitive.map("{:.0%}".format),
    }
    shown = pd.DataFrame(columns)
    sensitive = table[table.sensitive > 0]
    if sensitive.empty:
        return PriorSection("No result is sensitive to a prior.", shown, [])
    which = "The results are" if sensitive.sensitive.max() > 0.9 else "Some results are"
    outcome = f"{which} sensitive to the prior of {listed(_described(fit, sensitive.index), 2)}."
    remedy = "The standards say little about it. Read more standards, or state what you know with Spec(priors=…)."
    return PriorSection(outcome, shown, [Point(ABOUT_RESULTS, f"{outcome} {remedy}", "priors")])
