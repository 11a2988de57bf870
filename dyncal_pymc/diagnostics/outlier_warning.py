"""The words for outlying standards, when there may be dozens.

A standard that is made up wrongly stays wrong until it is made again. That is one fault with one remedy, so it is said
once, by level and period. Of the other outliers only the worst few are named.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.errors import counted, listed
from dyncal_pymc.model.components.base.evidence import Evidence

# So many outliers, and so many periods, are described.
IN_FULL = 3
MOST_PERIODS = 4
# A period has outliers in at least so many runs, with at most so many ordinary runs between one and the next.
LEAST_RUNS = 3
LONGEST_PAUSE = 2


def describe_outliers(evidence: Evidence) -> str:
    """What was found, without its consequence or its remedy."""
    outliers = outlier_table(evidence)
    periods = wrong_periods(outliers, evidence.record.standards)
    is_in_period = outliers.index.isin([row for period in periods for row in period.index])
    singles = outliers[~is_in_period]

    text = f"Outlying standards: the other standards contradict {counted(len(outliers), 'reading')}"
    if periods:
        described = listed([_describe_period(period) for period in periods], MOST_PERIODS, "; ")
        text += f". Check the preparation of each standard that was wrong for a period: {described}"
    if len(singles):
        lead_in = ". Other outliers, worst first" if periods else ". The outliers, worst first"
        text += f"{lead_in}: {_describe_singles(singles, evidence)}"
    if not evidence.outliers.complete:
        text += ". There may be more"
    if periods or len(singles) > IN_FULL or not evidence.outliers.complete:
        text += ". Every reading's residual is in fit.residuals() (dyncal calibrate --residuals)"
    return f"{text}."


def outlier_table(evidence: Evidence) -> pd.DataFrame:
    """The outliers' rows of the standards, worst first, with what was ``expected`` of each."""
    record = evidence.record
    rows = record.standards.iloc[evidence.place[evidence.outliers.rows]]
    return rows.assign(expected=record.units.y.outward(evidence.outliers.expected))


def wrong_periods(outliers: pd.DataFrame, standards: pd.DataFrame) -> list[pd.DataFrame]:
    """The outliers of each level that erred the same way in run after run, the longest period first."""
    periods = []
    for (level, _), alike in outliers.groupby([outliers.x, outliers.y > outliers.expected]):
        in_order = alike.sort_values("run")
        # Runs that did not read this level say nothing of it.
        runs_of_level = np.unique(standards.run[standards.x == level])
        turn = np.searchsorted(runs_of_level, in_order.run)
        starts_anew = np.diff(turn, prepend=turn[0]) > LONGEST_PAUSE + 1
        for _, period in in_order.groupby(starts_anew.cumsum()):
            if period.run.nunique() >= LEAST_RUNS:
                periods.append(period)
    return sorted(periods, key=len, reverse=True)


def _describe_period(period: pd.DataFrame) -> str:
    miss = (period.y - period.expected).median()
    usual = period.expected.abs().median()
    suits_per_cent = period.x.iloc[0] != 0 and 0.01 * usual < abs(miss) < 2 * usual
    size = f"{abs(miss) / usual:.0%}" if suits_per_cent else f"{abs(miss):.3g}"
    direction = "high" if miss > 0 else "low"
    first, last = _ends(period.time)
    runs = counted(period.run.nunique(), "run")
    return f"x = {period.x.iloc[0]:g} read about {size} {direction} in {runs} from {first} to {last}"


def _ends(times: pd.Series) -> list[str]:
    """The first and the last time. Dates on different days need no clock."""
    first = times.min()
    last = times.max()
    if not isinstance(first, pd.Timestamp):
        return [f"time {first:.10g}", f"{last:.10g}"]
    form = "%Y-%m-%d" if (last - first).days >= LEAST_RUNS - 1 else "%Y-%m-%d %H:%M"
    return [first.strftime(form), last.strftime(form)]


def _describe_singles(singles: pd.DataFrame, evidence: Evidence) -> str:
    described = [
        f"{evidence.record.data.place(row)} (x = {x:g} read {y:.7g}, expected {usual:.5g})"
        for row, x, y, usual in zip(singles.index, singles.x, singles.y, singles.expected, strict=True)
    ]
    return listed(described, IN_FULL, "; ")
