"""``standard_addition``: a sample's own concentration, from readings of it with known amounts added.

A sample's matrix may change the instrument's gain, so that no curve from pure standards holds for it. Its own portions
are then spiked and read, which gives a line y = a + b x in the amount added. The sample holds what would take the line
from the blank's response up to a:

    concentration = (a − blank) / b

Readings with one label are of one sample, if it is read at several amounts. It may end in the amount, as "river +5"
does. If no label is read at several amounts, each run is one sample's series. A label that has a whole series in each
of several runs gives a result for each.

The line is read backward at the blank's response. No reading is taken there, so the only error is the line's own. For
least squares, the standard error is s √h / |b|, where h is the leverage at the crossing.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.calibration import fit_quietly
from dyncal_pymc.data.reading_record import ReadingRecord
from dyncal_pymc.data.table import Data, Decisions
from dyncal_pymc.errors import DataError, counted, quoted, require_choice, require_probability
from dyncal_pymc.findings import Finding, HasFindings, caution, raise_warnings
from dyncal_pymc.fit import Fit
from dyncal_pymc.inversion.least_squares import inversion_limits
from dyncal_pymc.io.reading.reader import as_record
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.declaring import checked_number
from dyncal_pymc.options.fitting import Options, settle_seed
from dyncal_pymc.options.model import AUTO
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.display import NUMBERS, Shown, as_text
from dyncal_pymc.results.draws import reported_quantiles, summarise
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.static_estimate import StaticEstimate
from dyncal_pymc.standardising.problem import checked_spec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A label that ends in a number, and perhaps in a unit after that.
_WITH_AMOUNT = re.compile(r"(?P<stem>.*?)[ +_-]*(?P<amount>\d*[.,]?\d+) ?[^\d\s]{0,6}")
# The fewest amounts that make a whole series.
WHOLE = 3


class Series(NamedTuple):
    """One sample's spiked readings as a single calibration, and the ``labels`` of its row among the results.

    ``mixes_labels`` says that one amount was read under several labels, which may be of different samples.
    """

    name: str
    labels: dict[str, object]
    data: Data
    mixes_labels: bool


def _only(labels: pd.Series) -> str:
    distinct = labels.unique()
    return str(distinct[0]) if len(distinct) == 1 else ""


def _without_amount(label: str, x: float) -> str:
    match = _WITH_AMOUNT.fullmatch(label[:200])
    return match["stem"] if match and float(match["amount"].replace(",", ".")) == x else label


def _by_run(rows: pd.DataFrame, are_named: bool) -> list[pd.DataFrame]:
    """Runs that were only inferred may cut a series short, and then they do not count."""
    runs = [own for _, own in rows.groupby("run")]
    return runs if are_named or all(own.x.nunique() >= WHOLE for own in runs) else [rows]


def _groups(data: Data) -> list[pd.DataFrame]:
    """Rows of the table, each with its sample's label."""
    spiked = data.standards
    labels = spiked["sample"]
    stems = pd.Series(map(_without_amount, labels, spiked.x), spiked.index, dtype="str")
    spiked = spiked.assign(sample=labels.where(spiked.x.groupby(labels).transform("nunique") > 1, stems))
    labelled = [rows for _, rows in spiked.groupby("sample") if rows.x.nunique() > 1]
    if labelled and spiked["sample"].any():
        groups = [own for rows in labelled for own in _by_run(rows, "run" in data.table)]
    else:
        groups = [rows for _, rows in spiked.groupby("run")]
    groups.sort(key=lambda rows: (rows.time.min(), rows.index.min()))
    return [data.table.loc[rows.index].assign(sample=rows["sample"]) for rows in groups]


def _as_one_calibration(data: Data, rows: pd.DataFrame, source: str) -> Data:
    table = rows.drop(columns=["run", "instrument"], errors="ignore").assign(time=rows.time.min())
    reading = ReadingRecord(fingerprints=data.reading.fingerprints)
    return replace(data, table=table, source=source, notes=(), decisions=Decisions(), reading=reading)


def series_in(data: Data) -> list[Series]:
    """In order of instrument and then of time. Each has a name of its own."""
    groups = [rows for record in data.by_instrument.values() or [data] for rows in _groups(record)]
    found: dict[str, Series] = {}
    for number, rows in enumerate(groups, 1):
        labels: dict[str, object] = {"time": rows.time.min()}
        labels |= {column: _only(rows[column]) for column in ("instrument", "run", "sample") if column in rows}
        name = " ".join(str(label) for column, label in labels.items() if column != "time" and label)
        while not name or name in found:
            name = f"{name} {number}".strip()
        source = data.source if len(groups) == 1 else f"{data.source} ({quoted(name)})"
        mixes_labels = bool(rows.groupby("x")["sample"].nunique().max() > 1)
        found[name] = Series(name, labels, _as_one_calibration(data, rows, source), mixes_labels)
    return list(found.values())


def unused_warnings(data: Data, series: list[Series]) -> list[Finding]:
    """Of readings that belong to no series."""
    used = [row for each in series for row in each.data.table.index]
    unused = data.table.dropna(subset="y").drop(index=used, errors="ignore")
    kinds = {
        "with nothing in x": (unused.x.isna(), "A portion with nothing added has x = 0."),
        "whose label occurs at only one added amount": (
            unused.x.notna(),
            "Give a blank's response with blank= (--blank).",
        ),
    }
    return [
        caution(
            "unused_rows",
            f"Standard addition does not use {counted(int(applies.sum()), 'reading')} {kind} (first in "
            f"{data.place(applies.idxmax())}). {remedy}",
        )
        for kind, (applies, remedy) in kinds.items()
        if applies.any()
    ]


CAPTION = "Each sample's own concentration by standard addition, with 95% intervals"
# A sample that holds over so many times the most that was added is far from any reading that shows the line straight.
FAR_BEYOND = 3.0


def _line_draws(posterior: Posterior) -> FloatArray:
    """Return the intercepts, and then the slopes."""
    return np.concatenate([block[:, 0] for block in posterior.curves()]).T


def _concentration_draws(posterior: Posterior, blank: float) -> FloatArray:
    intercept, slope = _line_draws(posterior)
    return np.asarray((intercept - blank) / slope)


def _by_posterior(draws: FloatArray, prob: float) -> list[float]:
    quantiles, [sd] = summarise(draws[:, None], reported_quantiles(prob), np.asarray)
    estimate, lower, upper = quantiles[:, 0]
    return [estimate, sd, lower, upper]


def _by_least_squares(estimate: StaticEstimate, blank: float, prob: float) -> list[float]:
    line = estimate.fitted
    intercept, slope = line.coefficients.T
    y = np.array([estimate.units.y.inward(blank)])
    crossing = (y - intercept) / slope
    sd = np.sqrt(line.variance * line.leverage(crossing)) / np.abs(slope)
    tail = (1 + prob) / 2
    critical = special.ndtri(tail) if estimate.interval == "normal" else special.stdtrit(line.freedom, tail)
    left, right = crossing - critical * sd, crossing + critical * sd
    if estimate.interval == "inversion":
        left, right = inversion_limits(line, y, np.zeros(1), critical**2 * line.variance, crossing)
    scale = estimate.units.x
    return np.concatenate(
        [-scale.outward(crossing), sd * scale.spread, -scale.outward(np.append(right, left))]
    ).tolist()


def _may_be_level(fit: Fit, prob: float) -> bool:
    """Return whether the slope's own interval holds zero."""
    line = fit.estimate
    tail = (1 - prob) / 2
    if isinstance(line, Posterior):
        _, slope = _line_draws(line)
        return bool(tail < (slope > 0).mean() < 1 - tail)
    curves = line.fitted
    t = np.abs(curves.coefficients[:, 1]) / np.sqrt(curves.variance * curves.shape[:, 1, 1])
    return bool(special.stdtr(curves.freedom, -t)[0] > tail)


def _flag(series: Series, fit: Fit, numbers: list[float], prob: float) -> str:
    estimate, _, lower, upper = numbers
    marks = {
        "mixed_labels": series.mixes_labels,
        "no_interval": np.isnan(lower),
        "weak_slope": _may_be_level(fit, prob),
        "unbounded": np.isinf(upper - lower),
        "below_blank": upper < 0,
        "small_additions": estimate > FAR_BEYOND * np.ptp(fit.data.standards.x),
    }
    words = [word for word, applies in marks.items() if applies]
    # Every reading bears on the crossing, so a doubt of any part of the line is a doubt of the result.
    words += [finding.flag for finding in fit.findings if finding.flag]
    return " ".join(dict.fromkeys(words))


@dataclass(frozen=True, eq=False, repr=False)
class StandardAddition(Shown, HasFindings):
    """What ``standard_addition`` found.

    Attributes:
        fits: Each sample's line, by a name of its own. One that could not be fitted has none, and a warning.
        blank: The response of a sample that holds nothing.
        findings: Each reason to doubt a result.
    """

    fits: dict[str, Fit]
    _series: list[Series]
    blank: float
    findings: list[Finding]

    @cached_property
    def draws(self) -> dict[str, FloatArray]:
        """The posterior draws of each sample's concentration, by its name in ``fits``."""
        posteriors = {name: fit.posterior("A set of draws") for name, fit in self.fits.items()}
        return {name: _concentration_draws(posterior, self.blank) for name, posterior in posteriors.items()}

    def table(self, prob: float = 0.95) -> pd.DataFrame:
        """Return one row a sample, with the columns of ``Fit.unknowns``, in the units of x."""
        require_probability("prob", prob)
        rows = [each.labels | {"n": len(each.data.table)} | self._result(each, prob) for each in self._series]
        return pd.DataFrame(rows)

    def _result(self, series: Series, prob: float) -> dict[str, object]:
        if series.name not in self.fits:
            return dict.fromkeys(NUMBERS, np.nan) | {"flag": "no_line"}
        line = self.fits[series.name].estimate
        if isinstance(line, StaticEstimate):
            numbers = _by_least_squares(line, self.blank, prob)
        else:
            numbers = _by_posterior(self.draws[series.name], prob)
        flag = _flag(series, self.fits[series.name], numbers, prob)
        return {**dict(zip(NUMBERS, numbers, strict=True)), "flag": flag}

    def plot(self, sample: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one sample's readings and line, run back to the blank. ``sample`` is its name in ``fits``."""
        from dyncal_pymc.plots.curve import plot_addition

        names = list(self.fits)
        if sample is None and len(names) > 1:
            raise DataError("There are several samples. Give the name of one, as it appears in the result's fits.")
        name = names[0] if sample is None else sample
        require_choice("sample", name, names)
        row = [each.name for each in self._series].index(name)
        return plot_addition(self.fits[name], self.table().iloc[row], self.blank, ax)

    def _paragraphs(self) -> list[str | pd.DataFrame]:
        return [f"{CAPTION}:", as_text(self.table()), *(f"Warning: {warning}" for warning in self.warnings)]


METHODS = ("nuts", "static")
INTERVALS = ("wald", "normal", "inversion")
MIXED = (
    "The same added amount appears under several labels, and all are treated as one sample. If they are different "
    "samples, give each sample one label for all its readings."
)


def _require_straight_line(spec: Spec) -> None:
    if spec.curve != "linear" or spec.log_x or spec.log_y:
        raise DataError(
            'Standard addition extrapolates a straight line beyond its readings. Use Spec("linear"), with no log axis.'
        )


def _refuse_dilutions(data: Data) -> None:
    if "dilution" in data.table:
        raise DataError(
            f"{data.source}: standard addition gives the concentration in the portions as they were read. Leave out "
            "dilution= (--dilution), and multiply each result by its dilution."
        )


def _fit_each(
    series: list[Series], spec: Spec, options: Options, progress: bool
) -> tuple[dict[str, Fit], list[Finding]]:
    """Return the lines and their warnings. A sample that cannot be fitted does not stop the others."""
    fits = {}
    warnings: list[Finding] = []
    for each in series:
        try:
            fit = fits[each.name] = fit_quietly(each.data, spec, options, Progress(progress))
        except DataError as error:
            warnings.append(Finding("no_fit", str(error)))
            continue
        own = [*fit.findings, Finding("mixed_labels", MIXED)] if each.mixes_labels else fit.findings
        warnings += [replace(finding, instrument=each.name) for finding in own] if len(series) > 1 else own
    if not fits:
        raise DataError(str(warnings[0]))
    return fits, warnings


def standard_addition(
    data: Any,
    spec: Spec | None = None,
    method: str = "nuts",
    *,
    blank: float = 0.0,
    interval: str = Options.interval,
    weights: Any = None,
    draws: int = Options.draws,
    reading: Mapping[str, Any] | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> StandardAddition:
    """Find each sample's own concentration, from readings of it with known amounts added.

    Args:
        data: The readings, as for ``calibrate``. ``x`` is the concentration that was added, and 0 for the sample alone.
            Each label is one sample, if it is read at several amounts. Otherwise each run is.
        spec: The model of a sample's line. By default ``Spec.paper("linear")``.
        method: ``"nuts"``, or ``"static"`` for least squares.
        blank: The response that the sample would give if it held nothing. It is taken to be exact.
        interval: For least squares: ``"wald"``, ``"normal"``, or Fieller's ``"inversion"``.
        weights: For least squares: ``"1/y"``, ``"1/y2"``, or a dict by the amount added.
        draws, reading, seed, progress: As in ``calibrate``.

    >>> import pandas as pd
    >>> spiked = pd.DataFrame({"x": [0, 5, 10, 15], "y": [0.21, 0.29, 0.41, 0.49]})
    >>> standard_addition(spiked, method="static").table().estimate.round(1).tolist()
    [10.7]
    """
    require_choice("method", method, METHODS)
    require_choice("interval", interval, INTERVALS)
    blank = checked_number("blank", blank, positive=False)
    options = Options(method=method, draws=draws, interval=interval, weights=weights, seed=settle_seed(seed))
    record = as_record(data, reading, curves_differ=True)
    spec = checked_spec(record, Spec.paper("linear") if spec is None else spec)
    if spec.curve == AUTO:
        spec = replace(spec, curve="linear")
    _require_straight_line(spec)
    _refuse_dilutions(record)

    series = series_in(record)
    fits, of_lines = _fit_each(series, spec, options, progress)
    warnings = [*unused_warnings(record, series), *of_lines]
    raise_warnings(warnings if isinstance(data, Data) else [*record.reading.findings, *warnings])
    return StandardAddition(fits, series, blank, warnings)
