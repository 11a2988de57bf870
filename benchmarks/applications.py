"""The paper's applications, filtered as it does, by SIR."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc

CASES = [("cadmium_500", "auto"), ("radiometer_3", "auto"), ("radiometer_5", "auto"), ("radiometer_vertex", "auto")]
CASES += [("radiometer_vertex", "both"), ("shock_20", "auto"), ("shock_100", "auto")]


def run() -> pd.DataFrame:
    rows = []
    for name, branch in CASES:
        data = dc.example(name)
        table = dc.calibrate(data, dc.Spec.paper(branch=branch), "sir", smooth=False, seed=1, progress=False).unknowns()
        held = ((table.lower <= data.true_x0) & (data.true_x0 <= table.upper)).mean()
        error, near = np.mean((table.estimate - data.true_x0) ** 2), table.flag.str.contains("near_vertex").mean()
        numbers = (
            f"{table.estimate.mean():.2f}",
            f"{error:.3g}",
            f"{table.lower.mean():.2f} to {table.upper.mean():.2f}",
        )
        rows.append((name, branch, *numbers, f"{held:.1%}", f"{near:.0%}"))
    return pd.DataFrame(rows, columns=["example", "branch", "mean", "MSE", "mean interval", "coverage", "near_vertex"])
