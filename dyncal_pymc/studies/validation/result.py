"""``Validation``: the scored readings, and their tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.findings import Finding, HasFindings
from dyncal_pymc.results.display import Shown, as_text, of_quantity
from dyncal_pymc.studies.methods import Method

SCORED = {
    "level": "standards left out",
    "run": "runs left out",
    "future": "runs after those fitted",
    None: "check samples",
}
_FORMATS = {
    "n": "{:d}",
    "level": "{:.5g}",
    "coverage": "{:.0%}",
    "missing": "{:.0%}",
    "relative_bias": "{:z.2%}",
    "relative_rmse": "{:.2%}",
}


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    table = table.reset_index()
    columns = {}
    for name, column in table.select_dtypes("number").items():
        columns[name] = column.map(_FORMATS.get(name, "{:.3g}").format, na_action="ignore")
    return as_text(table.assign(**columns))


def _root_mean_square(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def _summary(readings: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return one row for each estimator and each value of ``keys``."""
    error = readings.estimate - readings.x
    rows = readings.assign(
        error=error,
        relative_error=error / readings.x.abs().where(readings.x != 0),
        width=readings.upper - readings.lower,
        missing=readings.lower.isna(),
    )
    return rows.groupby(["estimator", *keys], sort=False).agg(
        n=("row", "size"),
        bias=("error", "mean"),
        rmse=("error", _root_mean_square),
        width=("width", "median"),
        coverage=("covered", "mean"),
        score=("score", "mean"),
        missing=("missing", "mean"),
        relative_bias=("relative_error", "mean"),
        relative_rmse=("relative_error", _root_mean_square),
    )


def _lack(readings: pd.DataFrame) -> str:
    """Return what one estimator failed to give, in a few words."""
    missing = readings.lower.isna()
    if not missing.any():
        return ""
    what = "no answer" if readings.estimate[missing].isna().all() else "no interval"
    return what if missing.all() else f"{what} for {missing.sum():,} of {len(missing):,}"


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Shown, HasFindings):
    """What ``validate`` found.

    Attributes:
        readings: Each hidden reading or check by each ``estimator``: its ``row``, ``level`` and true ``x``, the
            estimate and interval, whether that ``covered`` the truth, and its ``score``. A check has its label in
            ``check``.
        prob: The probability of the intervals.
        findings: The fits that were refused, or whose sampler did not converge.
        leave_out: What was hidden, or None if only checks were scored.
        notes: What was chosen for you, and which baselines could not apply.
        log_score: Whether the scores are on log₁₀ x. All else is in the units of x.
        data: The record.
        methods: The spec and the options of each built-in method that you gave, by its label.
    """

    readings: pd.DataFrame
    prob: float
    findings: list[Finding]
    leave_out: str | None = "level"
    notes: list[str] = field(default_factory=list)
    log_score: bool = False
    data: Data | None = None
    methods: Mapping[str, Method] = field(default_factory=dict)

    def _ranked(self) -> pd.DataFrame:
        """Return the hidden standards; or if there are none, the checks."""
        return self.readings if self.leave_out is None else self.readings[self.readings.check == ""]

    def _checks(self) -> pd.DataFrame:
        return self.readings[self.readings.check != ""]

    def by_level(self) -> pd.DataFrame:
        """For each estimator and level: ``bias``, ``rmse``, median ``width``, ``coverage`` and mean ``score``.

        ``relative_bias`` and ``relative_rmse`` are shares of the true value, and are empty where that is zero.
        """
        return _summary(self._ranked(), ["level"])

    def by_check(self) -> pd.DataFrame:
        """As ``by_level``, for each estimator and check sample."""
        if self._checks().empty:
            raise DataError('No checks were scored. Give validate their values, as checks={"QC": 100}.')
        return _summary(self._checks(), ["check", "level"]).reset_index("level")

    def table(self) -> pd.DataFrame:
        """Return the estimators, best first. ``rmse``, ``width`` and ``score`` are geometric means over the levels.

        ``note`` says if it gave no interval, which has the worst score however small the error.
        """
        levels = self.by_level()
        with np.errstate(divide="ignore"):
            logarithms = np.log(levels[["rmse", "width", "score"]])
        table = np.exp(logarithms.groupby("estimator").mean())
        ranked = self._ranked()
        readings = ranked.assign(missing=ranked.lower.isna()).groupby("estimator")
        notes = pd.Series({label: _lack(rows) for label, rows in readings}, dtype="str")
        table = table.assign(coverage=readings.covered.mean(), missing=readings.missing.mean(), note=notes)
        return table[["rmse", "width", "coverage", "score", "missing", "note"]].sort_values("score")

    def _remarks(self) -> list[str]:
        """Return the notes, after one on the estimators that have estimates without intervals."""
        lacking = self.readings.estimator[self.readings.estimate.notna() & self.readings.lower.isna()].unique()
        if not len(lacking):
            return self.notes
        labels = ", ".join(quoted(label) for label in lacking)
        return [f"An estimate with no interval has the worst score, so compare these by rmse: {labels}.", *self.notes]

    def shown(self) -> list[tuple[str, pd.DataFrame, list[str]]]:
        """Return each table as text, between its caption and its remarks."""
        overall = self.table()
        if not any(overall.note):
            overall = overall.drop(columns="note")
        caption = f"{100 * self.prob:g}% intervals for {SCORED[self.leave_out]}"
        if self.data is not None:
            caption += of_quantity(self.data)
        caption += ". A lower score is better"
        if self.log_score:
            caption += ", and it is taken on log₁₀ x"
        shown = [(caption, _rounded(overall), self._remarks())]
        if self.leave_out is not None:
            shown.append(("By level", _rounded(self.by_level()), []))
        if not self._checks().empty:
            shown.append(("By check, in a fit of the whole record", _rounded(self.by_check()), []))
        return shown

    def _paragraphs(self) -> list[str | pd.DataFrame]:
        return [each for caption, table, remarks in self.shown() for each in (f"{caption}:", table, *remarks)]
