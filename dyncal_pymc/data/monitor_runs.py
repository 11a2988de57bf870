"""The readings of drift monitors, as standards whose value is only roughly known.

A drift monitor is a stable sample of unstated value. Its readings show how the curve moves, just as a check standard's
would. So they join the standards, each with a run and with a first guess at its value, which the fit then replaces.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.data.censoring import measured
from dyncal_pymc.errors import DataError, listed, quoted

# The first guess rests on so many of a monitor's readings, those nearest in time to a calibration.
NEAREST = 3


def monitor_readings(table: pd.DataFrame, labels: tuple[str, ...]) -> pd.DataFrame:
    """Return the rows that have one of these labels, a response and no stated value."""
    if not labels:
        return table.iloc[:0]
    return measured(table[table.x.isna() & table["sample"].isin(labels)])


def require_monitors(table: pd.DataFrame, labels: tuple[str, ...], source: str) -> None:
    """Refuse a label that no unknown has."""
    present = set(monitor_readings(table, labels)["sample"])
    for label in labels:
        if label not in present:
            counts = table["sample"][table.x.isna() & (table["sample"] != "")].value_counts()
            commonest = listed([quoted(name) for name in counts.index[:5]]) or "none"
            raise DataError(
                f"{source}: the drift monitor {quoted(label)} has no reading. Its rows need that label, and an empty "
                f"x. The unknowns' commonest labels are: {commonest}."
            )


def _rough_value(readings: pd.DataFrame, known: pd.DataFrame) -> float:
    """Read between the levels of the fullest run that is nearest to the monitor's first reading."""
    levels_held = known.groupby("run").x.transform("nunique")
    full = known[levels_held == levels_held.max()]
    run = full[full.run == full.run[(full.time - readings.time.min()).abs().idxmin()]]
    distance = (readings.time - run.time.iloc[len(run) // 2]).abs()
    y = readings.y[distance.nsmallest(NEAREST, keep="all").index].median()

    levels = (run if run.x.nunique() > 1 else known).groupby("x").y.median().sort_values()
    if len(levels) == 1:
        return float(levels.index[0] * y / levels.iloc[0])
    # A value beyond the standards need not be possible, as on a log axis, so the guess stays within them.
    return float(np.float32(np.interp(y, levels, levels.index)))


def with_monitor_runs(known: pd.DataFrame, monitors: pd.DataFrame, names: pd.Series | None) -> pd.DataFrame:
    """Return the true standards, with their runs, and the monitors among them.

    A monitor belongs to the run that the column of ``names`` gives it, or else to one during which it is read. The
    others make a run for each of their times.
    """
    values = {label: _rough_value(readings, known) for label, readings in monitors.groupby("sample")}
    spans = known.groupby("run").time.agg(["min", "max"]).sort_values("min")
    before = spans["min"].searchsorted(monitors.time, side="right") - 1
    is_during = (before >= 0) & (monitors.time.array <= spans["max"].array[before])
    own_run = len(spans) + pd.factorize(monitors.time)[0]
    run = np.where(is_during, spans.index[before], own_run)

    if names is not None:
        by_name, _ = pd.factorize(names[known.index.append(monitors.index)])
        named = by_name[len(known) :]
        run = np.where(monitors.run == "", run, np.where(named < len(spans), named, named + len(monitors)))
    rows = pd.concat([known, monitors.assign(x=monitors["sample"].map(values).astype(float), run=run)])
    rows = rows.sort_values(["time", "x", "y"], kind="stable")
    return rows.assign(run=pd.factorize(rows.run)[0])
