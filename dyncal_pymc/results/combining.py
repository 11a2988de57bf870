"""One value for a sample that several instruments have read.

Each instrument's draws of the sample say how its estimate errs, and how that error goes with the others'. The
combination is the weighted mean with the least variance, taken draw by draw.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.flags import DISAGREEMENT
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.spec import as_clock, checked_duration
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.several import Several

COLUMNS = ["time", "sample", "instruments", "n", "estimate", "sd", "lower", "upper", "flag"]
# The values of such unknowns come from the prior.
UNREAD = "uncalibrated|dead_run"


def _weighted_mean(draws: FloatArray) -> tuple[FloatArray, bool]:
    """Of draws shaped (draw, instrument); and whether the instruments agree."""
    centre = np.median(draws, axis=0)
    # Student's noise may have no variance, so the furthest draws are drawn in.
    covariance = np.cov(draws.clip(*np.quantile(draws, [0.005, 0.995], axis=0)).T)
    weights = np.linalg.pinv(covariance).sum(axis=1)
    contrasts = np.diff(np.eye(len(centre)), axis=0)
    precision = np.linalg.pinv(contrasts @ covariance @ contrasts.T)
    gaps = np.vstack([centre, draws - centre]) @ contrasts.T
    squares = np.einsum("bi,ij,bj->b", gaps, precision, gaps)
    rare = (
        special.chdtrc(len(contrasts), squares[0]) < DISAGREEMENT and (squares[1:] > squares[0]).mean() <= DISAGREEMENT
    )
    return draws @ weights / weights.sum(), not rare


def _samples(several: Several, table: pd.DataFrame, within: Any) -> pd.DataFrame:
    """The unknowns that can be combined, with a number for each sample."""
    data = several.data
    reach = 0.0 if within is None else as_clock(data, "within", checked_duration("within", within))
    table = table[(table["sample"] != "") & table.estimate.notna() & ~table.flag.str.contains(UNREAD)]
    table = table.assign(clock=data.clock(table.time)).sort_values(["sample", "clock"], kind="stable")
    numbers, first, seen = [], ("", 0.0), set[str]()
    for label, clock, instrument in zip(table["sample"], table.clock, table.instrument, strict=True):
        if label != first[0] or clock - first[1] > reach or instrument in seen:
            first, seen = (label, clock), set()
        numbers.append(not seen)
        seen.add(instrument)
    return table.assign(number=np.cumsum(numbers, dtype=np.int64))


def combined(several: Several, table: pd.DataFrame, prob: float, within: Any) -> pd.DataFrame:
    """``table`` is the fit's table of unknowns."""
    members = {name: draws for name, draws in several.members.items() if isinstance(draws, Posterior)}
    place = {
        row: (draws, column)
        for name, draws in members.items()
        for column, row in enumerate(several.rows_of(name)[draws.problem.rows])
    }
    rows = []
    for _, group in _samples(several, table, within).groupby("number"):
        if len(group) < 2:
            continue
        scale = place[group.index[0]][0].problem.units.x
        own = [
            draws.problem.units.x.outward(draws.x0[:, column]) for draws, column in map(place.__getitem__, group.index)
        ]
        mean, agree = _weighted_mean(scale.inward(np.column_stack(own)))
        estimate, lower, upper = np.quantile(values := scale.outward(mean), [0.5, (1 - prob) / 2, (1 + prob) / 2])
        flag = " ".join(dict.fromkeys([*" ".join(group.flag).split(), *["instruments_disagree"] * (not agree)]))
        about = group.time.iloc[0], group["sample"].iloc[0], len(group), group.n.sum()
        rows.append([*about, estimate, values.std(ddof=1), lower, upper, flag])
    if not rows:
        raise DataError(
            "No sample was read by two instruments at one time. Give its readings one label, and if their times "
            "differ, say by how much with within= (--within)."
        )
    return pd.DataFrame(rows, columns=COLUMNS).sort_values("time", kind="stable", ignore_index=True)
