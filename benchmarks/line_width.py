"""NIST's line-width gauge: fitted to three days, and then given each later day as an update."""

import pandas as pd

import dyncal_pymc as dc
from benchmarks import real


def run() -> pd.DataFrame:
    table, rows = dc.read(real("nist_linewidth.csv")).table, []
    for spec in (dc.Spec.paper("linear"), dc.Spec.adaptive("linear")):
        fit, cells = dc.calibrate(dc.read(table[table.time <= 3]), spec, seed=1), []
        for day in (4, 5, 6):
            point = (fit := fit.update(table[table.time == day])).monitor(latest=True).table.iloc[0]
            cells.append(f"p = {point.p_value:.2g}" + ", **alarm**" * bool(point.alarm))
        rows.append([f"`{spec}`", *cells])
    return pd.DataFrame(rows, columns=["spec", "day 4", "day 5", "day 6"])
