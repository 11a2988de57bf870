"""``Study``: every replicate's scores, and their means with Monte Carlo errors."""

from dataclasses import asdict, dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.data.scenarios import Scenario
from dyncal_pymc.errors import counted, inert_html, quoted, require_choice
from dyncal_pymc.results.display import as_text, to_precision
from dyncal_pymc.studies.scoring import SCORES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURES = ("ramse", "width", "coverage", "interval_score", "seconds")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What ``study`` found.

    Attributes:
        dataset: By ``scenario`` and ``estimator`` (a method's label; xarray reserves the word method):
            ``ramse``, ``width``, ``coverage``, ``interval_score``, ``seconds`` and
            ``missing``, each with its ``…_error``; and ``scores``, which has every replicate's own.
        warnings: The methods that refused some records, and why.
    """

    dataset: xr.Dataset
    warnings: list[str]

    def table(self, measure: str | None = None) -> pd.DataFrame:
        """A row for each scenario and method. Or, for one measure, a row a scenario with the methods side by side."""
        if measure is None:
            return self.dataset.drop_dims(["replicate", "score"]).drop_vars("settings").to_dataframe()
        require_choice("measure", measure, [*MEASURES, "missing"])
        columns = {"mean": measure, "error": f"{measure}_error"}
        sides = {
            m: {label: self.dataset[name].sel(estimator=m).to_pandas() for label, name in columns.items()}
            for m in self.dataset.estimator.to_numpy()
        }
        return pd.concat({str(method): pd.DataFrame(side) for method, side in sides.items()}, axis=1)

    def plot(self, measure: str = "ramse", *, ax: "Axes | None" = None) -> "Axes":
        """One measure for each scenario and method, with bars of two Monte Carlo errors."""
        from dyncal_pymc.results.plot_style import GREY, STYLES, axes_or_new, legend_above, text

        table, names = self.table(measure), self._names().drop_duplicates()
        methods, place = table.columns.unique(0), np.arange(len(table))
        ax = axes_or_new(ax, (8, 1.3 + len(table) * (0.12 + 0.06 * len(methods))))
        for k, (method, (colour, marker)) in enumerate(zip(methods, cycle(STYLES))):
            shift = 0.6 * (k + 0.5) / len(methods) - 0.3
            ax.errorbar(
                table[method, "mean"],
                place + shift,
                xerr=2 * table[method, "error"],
                color=colour,
                marker=marker,
                markersize=4,
                linestyle="",
                label=text(method),
            )
        if measure == "coverage":
            ax.axvline(self.dataset.attrs["prob"], color=GREY, linestyle=":")
        elif measure != "missing" and (means := table.xs("mean", axis=1, level=1)).max(axis=None) > 8 * means.min(
            axis=None
        ):
            ax.set_xscale("log")
        ax.set_yticks(place, [text(" / ".join(row), 60) for row in names.to_numpy()], fontsize="small")
        ax.set(xlabel=measure.replace("_", " "), ylabel=" / ".join(names.columns), ylim=(len(table) - 0.5, -0.5))
        ax.grid(axis="y", color="#EEEEEE")
        legend_above(ax)
        return ax

    def _names(self) -> pd.DataFrame:
        """Each row's scenario: by the fields in which the scenarios differ, if they have no names."""
        table = self.table().reset_index()
        differing = [name for name in asdict(Scenario()) if name in table and table[name].nunique() > 1]
        unique = differing and not table.duplicated([*differing, "estimator"]).any()
        return as_text(
            table[differing if unique and table.scenario.str.startswith("Scenario(").all() else ["scenario"]]
        )

    def _shown(self) -> pd.DataFrame:
        table = self.table().reset_index()
        shown = self._names().join(as_text(table[["estimator"]]))
        for name in [*MEASURES, *["missing"] * bool(table.missing.any())]:
            pairs = [
                (to_precision(mean, error), to_precision(error, error))
                for mean, error in zip(table[name], table[f"{name}_error"], strict=True)
            ]
            shown[name] = [" ± ".join(filter(None, pair)) for pair in pairs]
        return shown

    def _title(self) -> str:
        replicates = counted(self.dataset.sizes["replicate"], "simulated record")
        return f"Means over {replicates} ± Monte Carlo error, for {100 * self.dataset.attrs['prob']:g}% intervals"

    def __repr__(self) -> str:
        return f"{self._title()}:\n{self._shown().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return inert_html(f"<p>{self._title()}</p>{self._shown().to_html(index=False, border=0)}")


def _described(sources: dict[str, Any]) -> dict[str, Any]:
    """The scenarios' fields as coordinates, if all have them."""
    if not all(isinstance(source, Scenario) for source in sources.values()):
        return {}
    table = pd.DataFrame([asdict(source) | {"floor": source.floor} for source in sources.values()])
    for name in ("standards", "coefficients"):
        table[name] = [" ".join(f"{value:g}" for value in values) for values in table[name]]
    return {name: ("scenario", np.array(column.tolist())) for name, column in table.items()}


def gather(
    records: list[list[dict[str, Any]]], sources: dict[str, Any], methods: dict[str, str], attrs: dict[str, Any]
) -> Study:
    """``records`` has a row for each replicate of each scenario in turn, and a column for each method."""
    names = [*SCORES, "seconds"]
    values = np.reshape(
        [[[result[name] for name in names] for result in row] for row in records],
        (len(sources), -1, len(methods), len(names)),
    )
    coords = {
        "scenario": list(sources),
        "replicate": np.arange(values.shape[1]),
        "estimator": list(methods),
        "score": names,
    }
    scores = xr.DataArray(values, coords)
    count = scores.count("replicate")
    with np.errstate(invalid="ignore", divide="ignore"):
        means = scores.sum("replicate") / count
        errors = (((scores - means) ** 2).sum("replicate", min_count=1) / (count * (count - 1))) ** 0.5
        errors = errors.where(count > 1)
    summary = dict[str, xr.DataArray]()
    for name in ("mse", *names[1:]):
        mean, error = means.sel(score=name, drop=True), errors.sel(score=name, drop=True)
        if name == "mse":
            name, mean, error = "ramse", mean**0.5, error / (2 * mean**0.5)
        summary |= {name: mean, f"{name}_error": error}
    extra = _described(sources) | {"settings": ("estimator", list(methods.values()))}
    dataset = xr.Dataset(summary | {"scores": scores}, extra, attrs | {"source": "simulated"})

    warnings = []
    for label, results in zip(methods, zip(*records, strict=True), strict=True):
        if refusals := [result["error"] for result in results if "error" in result]:
            warnings.append(
                f"{quoted(label)} refused {counted(len(refusals), 'record')}, now missing. It said: {refusals[0]}"
            )
    return Study(dataset, warnings)
