"""``validate``: hide each interior level of the standards in turn, and see which method finds it again."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, inert_html, quoted, raise_warnings, require_probability
from dyncal_pymc.inference.methods import solve_one
from dyncal_pymc.inference.options import Options, settle_seed
from dyncal_pymc.model.problem import checked_spec, require_one_instrument
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.display import as_text
from dyncal_pymc.studies.methods import Method, as_method, named
from dyncal_pymc.studies.scoring import interval_scores

MOST_LEVELS = 30
STATIC: dict[str, dict[str, Any]] = {
    "per run": {"window": "per_run"},
    "per run, 1/x²": {"window": "per_run", "weights": "1/x2"},
    "bracketing": {"window": "bracketing"},
    "pooled": {},
}


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """What ``validate`` found.

    Attributes:
        readings: Each hidden reading by each ``estimator``: its ``row`` and ``level``, the estimate and interval,
            whether that ``covered`` the level, and its ``score``.
        prob: The probability of the intervals.
        warnings: The fits that were refused, or whose sampler did not settle.
    """

    readings: pd.DataFrame
    prob: float
    warnings: list[str]

    def by_level(self) -> pd.DataFrame:
        """For each estimator and level: ``bias``, ``rmse``, median ``width``, ``coverage`` and mean ``score``."""
        rows = self.readings.assign(
            error=self.readings.estimate - self.readings.level, width=self.readings.upper - self.readings.lower
        )
        return rows.groupby(["estimator", "level"], sort=False).agg(
            n=("row", "size"),
            bias=("error", "mean"),
            rmse=("error", lambda error: np.sqrt((error**2).mean())),
            width=("width", "median"),
            coverage=("covered", "mean"),
            score=("score", "mean"),
            missing=("lower", lambda lower: lower.isna().mean()),
        )

    def table(self) -> pd.DataFrame:
        """One row an estimator, best first. ``rmse``, ``width`` and ``score`` are geometric means over the levels."""
        levels = self.by_level()
        with np.errstate(divide="ignore"):
            table = np.exp(np.log(levels[["rmse", "width", "score"]]).groupby("estimator").mean())
        readings = self.readings.assign(missing=self.readings.lower.isna()).groupby("estimator")
        table = table.assign(coverage=readings.covered.mean(), missing=readings.missing.mean())
        return table[["rmse", "width", "coverage", "score", "missing"]].sort_values("score")

    def _shown(self) -> list[tuple[str, pd.DataFrame]]:
        def rounded(table: pd.DataFrame) -> pd.DataFrame:
            forms = {
                name: "{:.0%}" if name in ("coverage", "missing") else "{:g}" if name == "n" else "{:.3g}"
                for name in table
            }
            text = table.assign(
                **{name: table[name].map(form.format, na_action="ignore") for name, form in forms.items()}
            )
            return as_text(text.reset_index())

        what = f"{100 * self.prob:g}% intervals for standards left out. A lower score is better"
        return [(what, rounded(self.table())), ("By level", rounded(self.by_level()))]

    def __repr__(self) -> str:
        return "\n\n".join(f"{caption}:\n{table.to_string(index=False)}" for caption, table in self._shown())

    def _repr_html_(self) -> str:
        return inert_html(
            "".join(
                f"<p>{escape(caption)}</p>{table.to_html(index=False, border=0)}" for caption, table in self._shown()
            )
        )


def _hiding(data: Data, level: float) -> Data:
    """The standards alone, with each reading of one level an unknown of its own, labelled by its place."""
    table = data.standards.assign(run=data.standards.run.astype("str"))
    hidden = table.x == level
    labels = pd.Series(np.arange(len(table)), table.index).astype("str")
    return Data(table.assign(x=table.x.mask(hidden), sample=labels.where(hidden, "")), data.source)


def _untracked(spec: Spec) -> Spec:
    """A hidden level is many unknowns, each of which must be found by itself."""
    return replace(spec, track=None, priors={name: prior for name, prior in spec.priors.items() if name != "track_sd"})


def _methods(specs: Any, static: bool) -> dict[str, Method]:
    methods = {label: as_method(item) for label, item in named(specs, "specs").items()}
    spec = next(iter(methods.values()))[0]
    if static and spec.curve != "4pl":
        plain = Spec(spec.curve, "auto" if spec.branch == "both" else spec.branch, log_x=spec.log_x, log_y=spec.log_y)
        methods |= {
            name: (plain, Options(method="static", **options))
            for name, options in STATIC.items()
            if name not in methods
        }
    return {label: (_untracked(spec), options) for label, (spec, options) in methods.items()}


def validate(
    data: Data,
    specs: Spec | Iterable[Spec] | Mapping[str, str | Spec | Mapping[str, Any]] | None = None,
    *,
    static: bool = True,
    prob: float = 0.95,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Validation:
    """Leave out each interior level of the standards in turn, predict its readings as unknowns, and score them.

    Every method is scored on the same readings. A reading's interval score is capped at the range of the
    standards, which is also what it scores with no interval.

    Args:
        data: The readings. Its own unknowns are not used.
        specs: One or several, or a dict from a label to a spec or to ``calibrate``'s arguments. By default the
            adaptive model and the paper's.
        static: Add least squares, with the first spec's curve: per run, weighted, bracketing and pooled.
        prob: The probability of the intervals.
        seed: The same seed gives the same result.
        progress: Show a bar.

    >>> from dyncal_pymc import simulate
    >>> validate(simulate(20, seed=1), Spec(), seed=1, progress=False).table().index[0]
    'Spec()'
    """
    require_one_instrument(data, checked_spec(data, None))
    require_probability("prob", prob)
    methods = _methods({"adaptive": Spec.adaptive(), "paper": Spec()} if specs is None else specs, static)
    levels, seed, bar = np.unique(data.standards.x), settle_seed(seed), Progress(progress)
    if len(levels) < 3:
        raise DataError(
            f"{data.source}: no standard lies between two others, so none can be left out. Add a third level."
        )
    interior, warnings, frames = levels[1:-1], list[str](), []
    if len(interior) > MOST_LEVELS:
        warnings.append(
            f"There are {len(interior):,} interior levels, so only {MOST_LEVELS}, evenly spread, were left out."
        )
        interior = interior[np.linspace(0, len(interior) - 1, MOST_LEVELS).round().astype(int)]

    refusals = []
    with bar.compiling(), bar.stage("Leaving out each level", len(interior) * len(methods)) as advance:
        for level in interior:
            hidden = _hiding(data, level)
            rows = data.standards.iloc[hidden.unknowns["sample"].astype(int)]
            for label, (spec, options) in methods.items():
                try:
                    answer, doubts = solve_one(hidden, spec, replace(options, seed=seed), Progress(False))
                    table = answer.table(prob)
                except DataError as error:
                    refusals.append(error)
                    table = pd.DataFrame(np.nan, hidden.unknowns.index, ["estimate", "lower", "upper"])
                    warnings.append(f"{quoted(label)} has no answer without x = {level:g}: {error}")
                else:
                    warnings += [
                        f"{quoted(label)} without x = {level:g}: {doubt}"
                        for doubt in doubts
                        if options.method != "static"
                    ]
                score = interval_scores(table, level, prob).fillna(np.inf).clip(upper=np.ptp(levels))
                place = {"estimator": label, "level": level, "row": rows.index, "time": rows.time.array}
                found = table[["estimate", "lower", "upper"]].assign(
                    covered=(table.lower <= level) & (level <= table.upper), score=score
                )
                frames.append(pd.concat([pd.DataFrame(place), found.reset_index(drop=True)], axis=1))
                advance(1)
    if len(refusals) == len(frames):
        raise DataError(f"No method has an answer once a level is left out. {refusals[0]}")
    raise_warnings(warnings)
    order = np.argsort(np.arange(len(frames)) % len(methods), kind="stable")
    return Validation(pd.concat([frames[i] for i in order], ignore_index=True), prob, warnings)
