"""``validate``: hide each interior level of the standards in turn, and see which method finds it again.

A real record has no known truth but its standards. The highest and lowest are never hidden, since finding them would
be extrapolation, which is not what a calibration is used for.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, inert_html, quoted, raise_warnings, require_probability
from dyncal_pymc.inference.methods import solve_one
from dyncal_pymc.inference.options import Options, settle_seed
from dyncal_pymc.model.curves import CURVES
from dyncal_pymc.model.preparation.problem import checked_spec, require_one_instrument
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.display import as_text
from dyncal_pymc.studies.method_settings import Method, as_method, by_name
from dyncal_pymc.studies.scoring import interval_scores

MOST_LEVELS = 30
# The usual ways to use least squares, as rivals.
STATIC: dict[str, dict[str, Any]] = {
    "per run": {"window": "per_run"},
    "per run, 1/x²": {"window": "per_run", "weights": "1/x2"},
    "bracketing": {"window": "bracketing"},
    "pooled": {},
}
_FORMATS = {"n": "{:g}", "coverage": "{:.0%}", "missing": "{:.0%}"}


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for name, column in table.items():
        columns[name] = column.map(_FORMATS.get(name, "{:.3g}").format, na_action="ignore")
    return as_text(table.assign(**columns).reset_index())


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
            logarithms = np.log(levels[["rmse", "width", "score"]])
        table = np.exp(logarithms.groupby("estimator").mean())
        readings = self.readings.assign(missing=self.readings.lower.isna()).groupby("estimator")
        table = table.assign(coverage=readings.covered.mean(), missing=readings.missing.mean())
        return table[["rmse", "width", "coverage", "score", "missing"]].sort_values("score")

    def _shown(self) -> dict[str, pd.DataFrame]:
        """The tables as text, by caption."""
        overall = f"{100 * self.prob:g}% intervals for standards left out. A lower score is better"
        return {overall: _rounded(self.table()), "By level": _rounded(self.by_level())}

    def __repr__(self) -> str:
        return "\n\n".join(f"{caption}:\n{table.to_string(index=False)}" for caption, table in self._shown().items())

    def _repr_html_(self) -> str:
        parts = []
        for caption, table in self._shown().items():
            parts.append(f"<p>{escape(caption)}</p>{table.to_html(index=False, border=0)}")
        return inert_html("".join(parts))


class _Fold(NamedTuple):
    """A record with one level hidden. ``rows`` holds the original reading of each of its unknowns."""

    level: float
    data: Data
    rows: pd.DataFrame


def _hide(data: Data, level: float) -> _Fold:
    """The standards alone, with each reading of one level an unknown of its own, labelled by its position."""
    table = data.standards.assign(run=data.standards.run.astype("str"))
    is_hidden = table.x == level
    positions = pd.Series(np.arange(len(table)), table.index).astype("str")
    hidden = Data(table.assign(x=table.x.mask(is_hidden), sample=positions.where(is_hidden, "")), data.source)
    return _Fold(level, hidden, data.standards.iloc[hidden.unknowns["sample"].astype(int)])


def _untracked(spec: Spec) -> Spec:
    """A hidden level is many unknowns, each of which must be found by itself."""
    priors = {name: prior for name, prior in spec.priors.items() if name != "track_sd"}
    return replace(spec, track=None, priors=priors)


def _least_squares_rivals(spec: Spec) -> dict[str, Method]:
    """The static methods with the same curve, if they can fit it."""
    if CURVES[spec.curve].parameters():
        return {}
    branch = "auto" if spec.branch == "both" else spec.branch
    same_curve = Spec(spec.curve, branch, log_x=spec.log_x, log_y=spec.log_y)
    return {label: (same_curve, Options(method="static", **options)) for label, options in STATIC.items()}


def _methods(specs: object, static: bool) -> dict[str, Method]:
    if specs is None:
        specs = {"adaptive": Spec.adaptive(), "paper": Spec()}
    methods = {label: as_method(item) for label, item in by_name(specs, "specs").items()}
    if static:
        first_spec, _ = next(iter(methods.values()))
        for label, rival in _least_squares_rivals(first_spec).items():
            methods.setdefault(label, rival)
    return {label: (_untracked(spec), options) for label, (spec, options) in methods.items()}


def _levels_to_hide(data: Data) -> tuple[FloatArray, list[str]]:
    """The interior levels, or some of them with a warning."""
    interior = np.unique(data.standards.x)[1:-1]
    if len(interior) == 0:
        raise DataError(
            f"{data.source}: no standard lies between two others, so none can be left out. Add a third level."
        )
    if len(interior) <= MOST_LEVELS:
        return interior, []
    chosen = np.linspace(0, len(interior) - 1, MOST_LEVELS).round().astype(int)
    warning = f"There are {len(interior):,} interior levels, so only {MOST_LEVELS}, evenly spread, were left out."
    return interior[chosen], [warning]


def _predict(fold: _Fold, label: str, method: Method, seed: int, prob: float) -> tuple[pd.DataFrame, list[str]]:
    """One method's table of the hidden readings, and its sampler's doubts."""
    spec, options = method
    estimate, doubts = solve_one(fold.data, spec, replace(options, seed=seed), Progress(False))
    if options.method == "static":
        doubts = []
    return estimate.table(prob), [f"{quoted(label)} without x = {fold.level:g}: {doubt}" for doubt in doubts]


def _scored(fold: _Fold, label: str, table: pd.DataFrame, prob: float, worst_score: float) -> pd.DataFrame:
    """One method's rows of ``Validation.readings`` for one level."""
    scored = table[["estimate", "lower", "upper"]].assign(
        covered=(table.lower <= fold.level) & (fold.level <= table.upper),
        score=interval_scores(table, fold.level, prob).fillna(np.inf).clip(upper=worst_score),
    )
    which = pd.DataFrame(
        {"estimator": label, "level": fold.level, "row": fold.rows.index, "time": fold.rows.time.array}
    )
    return pd.concat([which, scored.reset_index(drop=True)], axis=1)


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
    methods = _methods(specs, static)
    seed = settle_seed(seed)
    levels, warnings = _levels_to_hide(data)
    worst_score = np.ptp(data.standards.x.to_numpy())

    scored: dict[str, list[pd.DataFrame]] = {label: [] for label in methods}
    refusals = []
    fit_count = len(levels) * len(methods)
    bar = Progress(progress)
    with bar.compiling(), bar.stage("Leaving out each level", fit_count) as advance:
        for level in levels:
            fold = _hide(data, level)
            for label, method in methods.items():
                try:
                    table, doubts = _predict(fold, label, method, seed, prob)
                except DataError as error:
                    refusals.append(error)
                    table = pd.DataFrame(np.nan, fold.data.unknowns.index, ["estimate", "lower", "upper"])
                    doubts = [f"{quoted(label)} has no answer without x = {level:g}: {error}"]
                warnings += doubts
                scored[label].append(_scored(fold, label, table, prob, worst_score))
                advance(1)
    if len(refusals) == fit_count:
        raise DataError(f"No method has an answer once a level is left out. {refusals[0]}")
    raise_warnings(warnings)
    readings = pd.concat([table for tables in scored.values() for table in tables], ignore_index=True)
    return Validation(readings, prob, warnings)
