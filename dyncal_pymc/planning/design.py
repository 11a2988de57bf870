"""``Fit.design``: which standards to run, for the narrowest intervals over a working range.

A *scheme* is the list of values that are read in each run, with replicates repeated. Given the instrument's parameters,
the width of an unknown's interval under a scheme can be worked out without any responses (``schemes``). The best scheme
is sought at the posterior medians. It is then compared with the present one and any others, averaging over the draws.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.errors import DataError, counted, quoted, require_count, require_probability
from dyncal_pymc.findings import raise_warnings
from dyncal_pymc.model.assembly.equations import Equations
from dyncal_pymc.model.curves.roots import heights
from dyncal_pymc.model.durations import duration_on_clock
from dyncal_pymc.model.scaling import standardised_x
from dyncal_pymc.planning.forecast import outside_warning
from dyncal_pymc.planning.schemes import SchemeWidths, best_scheme
from dyncal_pymc.results.display import Shown, as_text
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.screening.axes import checked_values
from dyncal_pymc.standardising.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = {"width": "{:.3g}", "worst": "{:.3g}", "ratio": "{:.2f}", "from_curve": "{:.0%}"}


def worded(readings: FloatArray) -> str:
    """Return the standards of one run.

    >>> worded(np.array([0, 0, 50, 100]))
    '0 × 2, 50, 100'
    """
    parts = []
    for level, count in zip(*np.unique(readings, return_counts=True), strict=True):
        parts.append(f"{level:g} × {count}" if count > 1 else f"{level:g}")
    return ", ".join(parts)


@dataclass(frozen=True, eq=False, repr=False)
class Design(Shown):
    """What ``Fit.design`` found.

    Attributes:
        recommended: The best scheme's ``x`` and ``replicates``.
        table: For each scheme, best first: its ``standards`` and number of ``readings``; the mean ``width`` and the
            ``worst`` over the working range; the ``ratio`` of its width to the recommended one's; and ``from_curve``,
            the share of the variance that better standards could remove.
        widths: Each scheme's expected width by x, and under ``floor`` that with a curve known exactly.
        relative: Whether widths are shares of x, as they are on a logarithmic axis, and not in its units.
    """

    recommended: pd.DataFrame
    table: pd.DataFrame
    widths: pd.DataFrame
    relative: bool
    _schemes: dict[str, FloatArray]
    _working_range: FloatArray
    _x_label: str = "value"

    @property
    def verdict(self) -> str:
        """The recommendation in words."""
        where = " to ".join(f"{end:g}" for end in np.unique(self._working_range))
        return (
            f"For unknowns at {where}, read {worded(self._schemes['recommended'])} in each run. The present scheme's "
            f"intervals are {self.table.ratio['current']:.2f} times as wide."
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each scheme's width by x, with a mark at each of its standards."""
        from dyncal_pymc.results.plot_style import GREY, PALE_GREY, STYLES, axes_or_new, legend_above, text

        ax = axes_or_new(ax, (7.5, 4))
        x = self.widths.index.to_numpy()
        ax.axvspan(*self._working_range, facecolor=PALE_GREY, edgecolor="#CCCCCC", zorder=0, label="working range")
        for (name, readings), (colour, marker) in zip(self._schemes.items(), STYLES, strict=False):
            marks = np.flatnonzero(np.isin(x, readings)).tolist()
            ax.plot(x, self.widths[name], color=colour, marker=marker, markevery=marks, label=text(name, 24))
        ax.plot(x, self.widths.floor, color=GREY, linestyle=":", label="an exact curve")
        ax.set(xlabel=f"{text(self._x_label)}; the marks are standards", xscale="log" if self.relative else "linear")
        ax.set_ylabel("expected width of the interval, over x" if self.relative else "expected width of the interval")
        if self.widths.max().max() > 10 * self.widths.floor.min():
            ax.set_yscale("log")
        legend_above(ax)
        return ax

    def _paragraphs(self) -> list[str | pd.DataFrame]:
        columns = {name: self.table[name].map(form.format) for name, form in FORMATS.items()}
        return [self.verdict, as_text(self.table.assign(**columns).reset_index())]


# The sizes of three grids: of levels to choose from, of unknowns across the working range, and of points to plot.
CANDIDATES = 21
TARGETS = 21
SHOWN_VALUES = 61
# The draws that widths are averaged over.
DRAWS = 100
# These keep the search quick.
MOST_RUNS = 200
MOST_BUDGET = 1000
MOST_AVAILABLE = 100
# Half the step in standardised x over which the curve's slope is taken.
NUDGE = 1e-5


def design(
    posterior: Posterior,
    working_range: ArrayLike,
    budget: int | None,
    schemes: Mapping[str, ArrayLike] | None,
    available: ArrayLike | None,
    levels: int | None,
    every: object,
    prob: float,
) -> Design:
    """Find the best scheme, and compare it with the others."""
    require_probability("prob", prob)
    problem = posterior.problem
    log = problem.units.x.log
    others = {"current": _current_scheme(problem), **_checked_schemes(problem, schemes)}
    ends = _checked_range(problem, working_range)

    coefficients = problem.curve.levels_needed
    fewest_levels = coefficients if levels is None else levels
    require_count("levels", fewest_levels, coefficients)
    if budget is None:
        budget = max(len(others["current"]), fewest_levels)
    require_count("budget", budget, fewest_levels)
    if available is None:
        candidates = _round_levels(problem, ends)
    else:
        candidates = np.unique(checked_values("available", available, problem.spec))
    _require_searchable(len(candidates), fewest_levels, budget)

    intervals = _IntervalWidths(posterior, every, prob)
    targets = _grid(ends[0], ends[1], TARGETS, log)
    counts = intervals.best_counts(candidates, targets, budget, fewest_levels)
    compared = {"recommended": np.repeat(candidates, counts), **others}
    widths = intervals.expected(compared, _values_to_show(compared, targets, log))

    recommended = pd.DataFrame({"x": candidates[counts > 0], "replicates": counts[counts > 0]})
    raise_warnings(outside_warning(problem, np.append(ends, recommended.x)))
    table = _comparison(compared, widths.loc[targets])
    return Design(recommended, table, widths, log, compared, ends, problem.data.label("x"))


def _current_scheme(problem: Problem) -> FloatArray:
    """Return the record's commonest scheme. In a tie, the latest."""
    by_run = problem.standards.groupby("run").x.agg(lambda x: tuple(sorted(x)))
    latest_first = by_run[::-1]
    return np.array(latest_first.value_counts(sort=False).idxmax())


def _checked_schemes(problem: Problem, schemes: Mapping[str, ArrayLike] | None) -> dict[str, FloatArray]:
    if schemes is None:
        return {}
    if not isinstance(schemes, Mapping):
        raise DataError(
            'schemes must be a dict from a name to the standards of one run, such as {"even": [0, 50, 100]}.'
        )
    curve = problem.curve
    checked = {}
    for name, given in schemes.items():
        if name in ("recommended", "current", "floor"):
            raise DataError(f"The name {quoted(name)} is taken. Give that scheme another name.")
        readings = checked_values(f"The scheme {quoted(name)}", given, problem.spec)
        if len(np.unique(readings)) < curve.levels_needed:
            raise DataError(
                f"The scheme {quoted(name)} cannot determine a {curve.name} curve, which needs "
                f"{counted(curve.levels_needed, 'level')}. Add one."
            )
        checked[str(name)] = readings
    return checked


def _checked_range(problem: Problem, working_range: ArrayLike) -> FloatArray:
    """Return the lowest and the highest value, which may be the same."""
    log = problem.units.x.log
    ends = np.sort(checked_values("working_range", working_range, problem.spec))
    if len(ends) > 2 or (log and ends[0] <= 0):
        bound = ", above 0" if log else ""
        raise DataError(f"working_range must be one value, or the lowest and the highest{bound}.")
    return ends[[0, -1]]


def _require_searchable(available: int, fewest_levels: int, budget: int) -> None:
    if not fewest_levels <= available <= MOST_AVAILABLE or budget > MOST_BUDGET:
        raise DataError(
            f"The search takes {fewest_levels} to {MOST_AVAILABLE} available levels, and a budget of up to "
            f"{MOST_BUDGET:,} readings. It was given {available:,} and {budget:,}."
        )


def _grid(low: float, high: float, count: int, log: bool) -> FloatArray:
    if high <= low:
        return np.array([low])
    spaced = np.geomspace if log else np.linspace
    return np.unique(spaced(low, high, count))


def _round_levels(problem: Problem, ends: FloatArray) -> FloatArray:
    """Round values across the standards and the working range, with the ends of both."""
    log = problem.units.x.log
    levels = np.unique(problem.standards.x)
    spanned = np.append(levels[levels > 0] if log else levels, ends)
    inner = _grid(spanned.min(), spanned.max(), CANDIDATES, log)[1:-1]
    # Each is rounded to two digits: of itself on a logarithmic axis, and otherwise of half the span.
    sizes = inner if log else np.full(len(inner), np.ptp(spanned) / 2)
    decimals = 1 - np.floor(np.log10(sizes)).astype(int)
    rounded = [round(value, int(places)) for value, places in zip(inner, decimals, strict=True)]
    return np.unique([*rounded, spanned.min(), spanned.max(), levels[0], *ends])


def _values_to_show(schemes: dict[str, FloatArray], targets: FloatArray, log: bool) -> FloatArray:
    """Return every standard and target, and a grid across them."""
    values = np.concatenate([*schemes.values(), targets])
    if log:
        values = values[values > 0]
    return np.union1d(values, _grid(values.min(), values.max(), SHOWN_VALUES, log))


def _comparison(schemes: dict[str, FloatArray], widths: pd.DataFrame) -> pd.DataFrame:
    """``Design.table``, from the widths over the working range."""
    table = pd.DataFrame(index=pd.Index(list(schemes), name="scheme"))
    table["standards"] = [worded(readings) for readings in schemes.values()]
    table["readings"] = [len(readings) for readings in schemes.values()]
    table["width"] = widths.mean()
    table["worst"] = widths.max()
    table["ratio"] = widths.mean() / widths.recommended.mean()
    floor_over_width = widths.rdiv(widths.floor, axis=0)
    table["from_curve"] = 1 - (floor_over_width**2).mean()
    return table.sort_values("width", kind="stable")


class _IntervalWidths:
    """Intervals' widths in the user's terms, after as many runs as the record has. ``every`` is the gap between."""

    def __init__(self, posterior: Posterior, every: object, prob: float) -> None:
        problem = posterior.problem
        runs = problem.standards.run.nunique()
        self.paths = posterior.standards_paths
        self.scale = problem.units.x
        self.prob = prob
        self.runs = min(runs, MOST_RUNS)
        if every is None:
            self.gap = np.ptp(problem.series.times) / max(runs - 1, 1)
        else:
            on_clock = duration_on_clock(problem.data, "every", every)
            self.gap = on_clock / problem.prior_constants.time_unit
        last_time = np.array([len(posterior.times) - 1])
        self.last_curve = posterior.curves_at(posterior.paths.about(DRAWS), last_time).mean(axis=0, keepdims=True)

    def best_counts(self, levels: FloatArray, x: FloatArray, budget: int, fewest_levels: int) -> IntArray:
        """Return the readings of each level that give the least total width at ``x``."""
        responses = self._response_widths(self.paths.at_medians(), levels, x)
        factors = self._to_width_of_value(x)

        def total_width(counts: IntArray) -> float:
            return float(responses.half_widths(counts, self.prob) @ factors)

        return best_scheme(total_width, len(levels), budget, fewest_levels)

    def expected(self, schemes: dict[str, FloatArray], x: FloatArray) -> pd.DataFrame:
        """``Design.widths``."""
        levels = np.unique(np.concatenate(list(schemes.values())))
        counts: dict[str, IntArray | None] = {}
        for name, readings in schemes.items():
            counts[name] = np.bincount(np.searchsorted(levels, readings), minlength=len(levels))
        counts["floor"] = None

        paths = self.paths.about(DRAWS)
        half_widths = []
        for draw in range(len(paths)):
            responses = self._response_widths(paths.equations(draw), levels, x)
            half_widths.append([responses.half_widths(scheme, self.prob) for scheme in counts.values()])
        widths = np.mean(half_widths, axis=0) * self._to_width_of_value(x)
        return pd.DataFrame(widths.T, index=pd.Index(x, name="x"), columns=list(counts))

    def _response_widths(self, equations: Equations, levels: FloatArray, x: FloatArray) -> SchemeWidths:
        levels = standardised_x(levels, self.scale)
        targets = standardised_x(x, self.scale)
        return SchemeWidths(equations, levels, targets, self.runs, self.gap)

    def _to_width_of_value(self, x: FloatArray) -> FloatArray:
        """Return the factors that turn half the width of a response into the whole width of its value."""
        standardised = standardised_x(x, self.scale)[None]
        only_curve = np.zeros(len(x), dtype=np.int64)
        above = heights(self.last_curve, only_curve, standardised + NUDGE)[0]
        below = heights(self.last_curve, only_curve, standardised - NUDGE)[0]
        slope = np.abs(above - below) / (2 * NUDGE)
        return np.asarray(2 * self.scale.stretch(1.0) / np.maximum(slope, 1e-12))
