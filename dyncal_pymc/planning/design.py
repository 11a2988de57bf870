"""Which standards to run: the scheme that gives the narrowest intervals over a working range, beside others."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.errors import (
    DataError,
    counted,
    inert_html,
    quoted,
    raise_warnings,
    require_count,
    require_probability,
)
from dyncal_pymc.model.axes import checked_values, standardised_x
from dyncal_pymc.model.curves.roots import heights
from dyncal_pymc.model.spec import COEFFICIENTS, as_clock, checked_duration
from dyncal_pymc.planning.forecast import outside_warning
from dyncal_pymc.planning.schemes import SchemeWidths, best_scheme
from dyncal_pymc.results.display import as_text
from dyncal_pymc.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CANDIDATES, TARGETS, SHOWN_VALUES, DRAWS, MOST_RUNS, MOST_BUDGET, MOST_AVAILABLE = 21, 21, 61, 100, 200, 1000, 100


def _worded(readings: FloatArray) -> str:
    levels, counts = np.unique(readings, return_counts=True)
    return ", ".join(
        f"{level:g}" + f" × {count}" * bool(count > 1) for level, count in zip(levels, counts, strict=True)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Design:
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
    _range: FloatArray

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each scheme's width by x, with a mark at each of its standards."""
        from dyncal_pymc.plots.style import GREY, STYLES, axes_or_new, legend_above, text

        ax, x = axes_or_new(ax, (7.5, 4)), self.widths.index.to_numpy()
        ax.axvspan(*self._range, facecolor="#EEEEEE", edgecolor="#CCCCCC", zorder=0, label="working range")
        for (name, readings), (colour, marker) in zip(self._schemes.items(), STYLES, strict=False):
            marks = np.flatnonzero(np.isin(x, readings)).tolist()
            ax.plot(x, self.widths[name], color=colour, marker=marker, markevery=marks, label=text(name, 24))
        ax.plot(x, self.widths.floor, color=GREY, linestyle=":", label="an exact curve")
        ax.set(xlabel="value (marks are standards)", xscale="log" if self.relative else "linear")
        ax.set_ylabel("expected width of the interval" + ", over x" * self.relative)
        if self.widths.max().max() > 10 * self.widths.floor.min():
            ax.set_yscale("log")
        legend_above(ax)
        return ax

    @property
    def verdict(self) -> str:
        """The recommendation in words."""
        where = " to ".join(f"{end:g}" for end in np.unique(self._range))
        return (
            f"For unknowns at {where}, read {_worded(self._schemes['recommended'])} in each run. The present scheme's "
            f"intervals are {self.table.ratio['current']:.2f} times as wide."
        )

    def _shown(self) -> tuple[str, pd.DataFrame]:
        forms = {"width": "{:.3g}", "worst": "{:.3g}", "ratio": "{:.2f}", "from_curve": "{:.0%}"}
        table = self.table.assign(**{name: self.table[name].map(form.format) for name, form in forms.items()})
        return self.verdict, as_text(table.reset_index())

    def __repr__(self) -> str:
        words, table = self._shown()
        return f"{words}\n\n{table.to_string(index=False)}"

    def _repr_html_(self) -> str:
        words, table = self._shown()
        return inert_html(f"<p>{escape(words)}</p>{table.to_html(index=False, border=0)}")


def _grid(low: float, high: float, count: int, log: bool) -> FloatArray:
    return np.unique((np.geomspace if log else np.linspace)(low, high, count)) if high > low else np.array([low])


def _candidates(draws: Posterior, ends: FloatArray) -> FloatArray:
    """Round values across the standards and the working range, with the ends of both."""
    levels, log = np.unique(draws.problem.standards.x), draws.problem.units.x.log
    known = np.append(levels[(levels > 0) | (not log)], ends)
    grid = _grid(known.min(), known.max(), CANDIDATES, log)[1:-1]
    digits = 1 - np.floor(np.log10(grid if log else np.full(len(grid), np.ptp(known) / 2 or 1))).astype(int)
    rounded = [round(value, int(place)) for value, place in zip(grid, digits, strict=True)]
    return np.unique([*rounded, known.min(), known.max(), levels[0], *ends])


def _named(draws: Posterior, schemes: Mapping[str, Any] | None) -> dict[str, FloatArray]:
    """The record's commonest scheme, and the user's."""
    spec, runs = draws.problem.spec, draws.problem.standards.groupby("run").x.agg(lambda x: tuple(sorted(x)))
    if not isinstance(schemes, Mapping | None):
        raise DataError(
            'schemes must be a dict from a name to the standards of one run, such as {"even": [0, 50, 100]}.'
        )
    found = {"current": np.array(runs[::-1].value_counts(sort=False).idxmax())}
    for name, readings in (schemes or {}).items():
        if name in ("recommended", "current", "floor"):
            raise DataError(f"The name {quoted(name)} is taken. Give that scheme another.")
        found[str(name)] = checked_values(f"The scheme {quoted(name)}", readings, spec)
        if len(np.unique(found[str(name)])) < COEFFICIENTS[spec.curve]:
            raise DataError(
                f"The scheme {quoted(name)} cannot fix a {spec.curve} curve, which needs "
                f"{counted(COEFFICIENTS[spec.curve], 'level')}. Add one."
            )
    return found


class _Widths:
    """Intervals' widths in the user's terms, for runs as many and as far apart as the record's."""

    def __init__(self, draws: Posterior, every: Any, prob: float) -> None:
        problem = draws.problem
        runs = problem.standards.run.nunique()
        self.draws, self.scale, self.prob, self.runs = draws, problem.units.x, prob, min(runs, MOST_RUNS)
        self.gap = np.ptp(problem.series.times) / max(runs - 1, 1)
        if every is not None:
            self.gap = (
                as_clock(problem.data, "every", checked_duration("every", every)) / problem.prior_constants.time_unit
            )
        last = draws.curves_at(draws.paths.about(DRAWS), np.array([len(draws.times) - 1]))
        self.curve = last.mean(axis=0, keepdims=True)

    def per_response(self, x: FloatArray) -> FloatArray:
        """What turns half the width of a response into the width of its value."""
        u, at = standardised_x(x, self.scale), np.zeros(len(x), dtype=np.int64)
        slope = np.abs(heights(self.curve, at, u[None] + 1e-5) - heights(self.curve, at, u[None] - 1e-5))[0] / 2e-5
        return np.asarray(2 * self.scale.stretch(1.0) / np.maximum(slope, 1e-12))

    def prospect(self, values: Any, levels: FloatArray, x: FloatArray) -> SchemeWidths:
        both = standardised_x(levels, self.scale), standardised_x(x, self.scale)
        return SchemeWidths(self.draws.standards_paths.state_space, values, *both, self.runs, self.gap)

    def expected(self, schemes: dict[str, FloatArray], x: FloatArray) -> pd.DataFrame:
        few, levels = self.draws.standards_paths.about(DRAWS), np.unique(np.concatenate(list(schemes.values())))
        counts = [np.bincount(np.searchsorted(levels, each), minlength=len(levels)) for each in schemes.values()]
        prospects = [self.prospect(few.draw(draw), levels, x) for draw in range(len(few))]
        halves = [
            [*(p.half_widths(each, self.prob) for each in counts), p.half_widths(None, self.prob)] for p in prospects
        ]
        return pd.DataFrame(
            (np.mean(halves, axis=0) * self.per_response(x)).T, pd.Index(x, name="x"), [*schemes, "floor"]
        )

    def best(self, levels: FloatArray, x: FloatArray, budget: int, fewest: int) -> IntArray:
        prospect, factor = self.prospect(self.draws.standards_paths.medians(), levels, x), self.per_response(x)
        return best_scheme(
            lambda counts: float(prospect.half_widths(counts, self.prob) @ factor), len(levels), budget, fewest
        )


def design(
    draws: Posterior,
    working_range: Any,
    budget: int | None,
    schemes: Any,
    available: Any,
    levels: int | None,
    every: Any,
    prob: float,
) -> Design:
    """``Fit.design``."""
    require_probability("prob", prob)
    spec, log, named = draws.problem.spec, draws.problem.units.x.log, _named(draws, schemes)
    if len(ends := np.sort(checked_values("working_range", working_range, spec))) > 2 or (log and ends[0] <= 0):
        raise DataError(f"working_range must be one value, or the lowest and the highest{', above 0' * log}.")
    ends, needed = ends[[0, -1]], COEFFICIENTS[spec.curve]
    require_count("levels", fewest := needed if levels is None else levels, needed)
    require_count("budget", budget := max(len(named["current"]), fewest) if budget is None else budget, fewest)
    candidates = (
        _candidates(draws, ends) if available is None else np.unique(checked_values("available", available, spec))
    )
    if not fewest <= len(candidates) <= MOST_AVAILABLE or budget > MOST_BUDGET:
        raise DataError(
            f"The search takes {fewest} to {MOST_AVAILABLE} available levels, and a budget of up to {MOST_BUDGET:,} "
            f"readings. It was given {len(candidates):,} and {budget:,}."
        )
    widths, targets = _Widths(draws, every, prob), _grid(ends[0], ends[1], TARGETS, log)
    counts = widths.best(candidates, targets, budget, fewest)
    named = {"recommended": np.repeat(candidates, counts)} | named

    shown = np.concatenate([*named.values(), targets])
    shown = shown[(shown > 0) | (not log)]
    whole = widths.expected(named, np.union1d(shown, _grid(shown.min(), shown.max(), SHOWN_VALUES, log)))
    inside = whole.loc[targets]
    table = pd.DataFrame(
        {"standards": map(_worded, named.values()), "readings": map(len, named.values())},
        pd.Index(list(named), name="scheme"),
    ).assign(width=inside.mean(), worst=inside.max(), ratio=inside.mean() / inside.recommended.mean())
    table["from_curve"] = 1 - (inside.rdiv(inside.floor, axis=0) ** 2).mean()
    recommended = pd.DataFrame({"x": candidates[counts > 0], "replicates": counts[counts > 0]})
    raise_warnings(outside_warning(draws.problem, np.append(ends, recommended.x)))
    return Design(recommended, table.sort_values("width", kind="stable"), whole, log, named, ends)
