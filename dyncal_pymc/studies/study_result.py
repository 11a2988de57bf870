"""``Study``: every replicate's scores, and their means with Monte Carlo errors.

The paper's measure of accuracy is RAMSE: the root of the mean, over replicates, of each record's mean squared error.

Coverage alone rewards wide intervals, and width alone narrow ones. The interval score joins the two: its expected
value is least when the interval's ends are the true quantiles.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.scenarios import Scenario
from dyncal_pymc.errors import counted, quoted, require_choice
from dyncal_pymc.findings import Finding, HasFindings
from dyncal_pymc.results.display import Shown, as_text, to_precision
from dyncal_pymc.studies.checkpoint import Scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCORES = ("mse", "width", "coverage", "interval_score", "missing")


def interval_scores(table: pd.DataFrame, truth: ArrayLike, prob: float) -> pd.Series:
    """Return each interval's width, plus 2 / (1 − prob) times the distance by which it misses. Lower is better."""
    miss = (table.lower - truth).clip(lower=0) + (truth - table.upper).clip(lower=0)
    return table.upper - table.lower + 2 / (1 - prob) * miss


def score(table: pd.DataFrame, truth: FloatArray, prob: float) -> dict[str, float]:
    """Means over the unknowns that have the numbers. One with no interval is ``missing``, and is not covered."""
    covered = (table.lower <= truth) & (truth <= table.upper)
    return {
        "mse": float(((table.estimate - truth) ** 2).mean()),
        "width": float((table.upper - table.lower).mean()),
        "coverage": float(covered.mean()) if table.lower.notna().any() else np.nan,
        "interval_score": float(interval_scores(table, truth, prob).mean()),
        "missing": float(table.lower.isna().mean()),
    }


MEASURES = ("ramse", "width", "coverage", "interval_score", "seconds")


def _plus_or_minus(mean: float, error: float) -> str:
    parts = [to_precision(mean, error), to_precision(error, error)]
    return " ± ".join(part for part in parts if part)


@dataclass(frozen=True, eq=False, repr=False)
class Study(Shown, HasFindings):
    """What ``study`` found.

    Attributes:
        dataset: By ``scenario`` and ``estimator`` (a method's label; xarray reserves the word method):
            ``ramse``, ``width``, ``coverage``, ``interval_score``, ``seconds`` and
            ``missing``, each with its ``…_error``; and ``scores``, which has every replicate's own.
        findings: The methods that refused some records, and why.
    """

    dataset: xr.Dataset
    findings: list[Finding]

    def table(self, measure: str | None = None) -> pd.DataFrame:
        """Return a row for each scenario and method. Or, for one measure, a row a scenario and a column a method."""
        if measure is None:
            return self.dataset.drop_dims(["replicate", "score"]).drop_vars("settings").to_dataframe()
        require_choice("measure", measure, [*MEASURES, "missing"])
        sides = {}
        for method in self.dataset.estimator.to_numpy():
            own = self.dataset.sel(estimator=method)
            columns = {"mean": own[measure].to_pandas(), "error": own[f"{measure}_error"].to_pandas()}
            sides[str(method)] = pd.DataFrame(columns)
        return pd.concat(sides, axis=1)

    def plot(self, measure: str = "ramse", *, ax: "Axes | None" = None) -> "Axes":
        """Draw one measure for each scenario and method, with bars of two Monte Carlo errors."""
        from dyncal_pymc.results.plot_style import GREY, STYLES, axes_or_new, legend_above, text

        table = self.table(measure)
        methods = table.columns.unique(0)
        rows = np.arange(len(table))
        row_height = 0.12 + 0.06 * len(methods)
        ax = axes_or_new(ax, (8, 1.3 + len(table) * row_height))
        for number, (method, (colour, marker)) in enumerate(zip(methods, cycle(STYLES))):
            # The methods share the middle 60% of a scenario's row.
            shift = 0.6 * (number + 0.5) / len(methods) - 0.3
            ax.errorbar(
                table[method, "mean"],
                rows + shift,
                xerr=2 * table[method, "error"],
                color=colour,
                marker=marker,
                markersize=4,
                linestyle="",
                label=text(method),
            )

        means = table.xs("mean", axis=1, level=1)
        if measure == "coverage":
            ax.axvline(self.dataset.attrs["prob"], color=GREY, linestyle=":")
        elif measure != "missing" and means.max(axis=None) > 8 * means.min(axis=None):
            ax.set_xscale("log")
        scenarios = self._scenario_columns().drop_duplicates()
        ax.set_yticks(rows, [text(" / ".join(row), 60) for row in scenarios.to_numpy()], fontsize="small")
        ax.set(xlabel=measure.replace("_", " "), ylabel=" / ".join(scenarios.columns), ylim=(len(table) - 0.5, -0.5))
        ax.grid(axis="y", color="#EEEEEE")
        legend_above(ax)
        return ax

    def _scenario_columns(self) -> pd.DataFrame:
        """Return each row's scenario as text: by the fields in which the scenarios differ, if they have no names."""
        table = self.table().reset_index()
        settings = [field.name for field in fields(Scenario) if field.name in table]
        differing = [name for name in settings if table[name].nunique() > 1]
        unnamed = table.scenario.str.startswith("Scenario(").all()
        if unnamed and differing and not table.duplicated([*differing, "estimator"]).any():
            return as_text(table[differing])
        return as_text(table[["scenario"]])

    def _shown(self) -> pd.DataFrame:
        table = self.table().reset_index()
        shown = self._scenario_columns().join(as_text(table[["estimator"]]))
        measures = list(MEASURES)
        if table.missing.any():
            measures.append("missing")
        for name in measures:
            pairs = zip(table[name], table[f"{name}_error"], strict=True)
            shown[name] = [_plus_or_minus(mean, error) for mean, error in pairs]
        return shown

    def _paragraphs(self) -> list[str | pd.DataFrame]:
        replicates = counted(self.dataset.sizes["replicate"], "simulated record")
        percent = 100 * self.dataset.attrs["prob"]
        return [f"Means over {replicates} ± Monte Carlo error, for {percent:g}% intervals:", self._shown()]


def _scenario_coordinates(scenarios: Mapping[str, object]) -> dict[str, tuple[str, Any]]:
    """Return the scenarios' fields, unless some scenario is a function and has none."""
    rows = []
    for scenario in scenarios.values():
        if not isinstance(scenario, Scenario):
            return {}
        rows.append(asdict(scenario) | {"floor": scenario.floor})
    table = pd.DataFrame(rows)
    for name in ("standards", "coefficients"):
        table[name] = [" ".join(f"{value:g}" for value in values) for values in table[name]]
    return {name: ("scenario", np.array(column.tolist())) for name, column in table.items()}


def _labelled_scores(results: list[list[Scores]], scenarios: list[str], methods: list[str]) -> xr.DataArray:
    names = [*SCORES, "seconds"]
    rows = []
    for of_record in results:
        rows += [[scores[name] for name in names] for scores in of_record]
    values = np.reshape(rows, (len(scenarios), -1, len(methods), len(names)))
    coords = {"scenario": scenarios, "replicate": np.arange(values.shape[1]), "estimator": methods, "score": names}
    return xr.DataArray(values, coords)


def _means_and_errors(scores: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return each measure's mean over the replicates that have it, and the standard error of that mean."""
    count = scores.count("replicate")
    with np.errstate(invalid="ignore", divide="ignore"):
        means = scores.sum("replicate") / count
        squares = ((scores - means) ** 2).sum("replicate", min_count=1)
        errors = ((squares / (count * (count - 1))) ** 0.5).where(count > 1)

    ramse = means.sel(score="mse", drop=True) ** 0.5
    # By the delta method, the error of a root is that of its square over twice the root.
    summary = {"ramse": ramse, "ramse_error": errors.sel(score="mse", drop=True) / (2 * ramse)}
    for name in scores.score.to_numpy().tolist():
        if name != "mse":
            summary[name] = means.sel(score=name, drop=True)
            summary[f"{name}_error"] = errors.sel(score=name, drop=True)
    return summary


def _refusal_warnings(results: list[list[Scores]], methods: list[str]) -> list[Finding]:
    warnings = []
    for position, label in enumerate(methods):
        of_method = [of_record[position] for of_record in results]
        refusals = [scores["error"] for scores in of_method if "error" in scores]
        if refusals:
            warnings.append(
                Finding(
                    "refused",
                    f"{quoted(label)} refused {counted(len(refusals), 'record')}, whose scores are missing. The first "
                    f"error was: {refusals[0]}",
                )
            )
    return warnings


def summarize_study(
    results: list[list[Scores]], scenarios: Mapping[str, object], settings: dict[str, str], attrs: dict[str, Any]
) -> Study:
    """``results`` has a row for each replicate of each scenario in turn, and a column for each method.

    ``settings`` describes each method by its label.
    """
    scores = _labelled_scores(results, list(scenarios), list(settings))
    variables = _means_and_errors(scores) | {"scores": scores}
    coords = _scenario_coordinates(scenarios) | {"settings": ("estimator", list(settings.values()))}
    dataset = xr.Dataset(variables, coords, attrs | {"source": "simulated"})
    return Study(dataset, _refusal_warnings(results, list(settings)))
