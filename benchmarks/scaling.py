"""A whole warm fit and its table, on long records with an unknown at each time."""

import pandas as pd

from benchmarks import peak_gigabytes

SCRIPT = """
import sys, time, dyncal_pymc as dc
dc.calibrate(dc.simulate(20, seed=1), dc.Spec.paper()).unknowns()
# So long a walk at the usual rate would bend the curve back on itself.
data, start = dc.simulate(int(sys.argv[1]), drift_var=1e-6, seed=1), time.perf_counter()
fit = dc.calibrate(data, dc.Spec.paper(), seed=1)
table = fit.unknowns()
print(time.perf_counter() - start, len(fit.estimate.x0), ((table.lower < 40) & (40 < table.upper)).mean())
"""


def run() -> pd.DataFrame:
    rows, first = [], None
    for runs in (10_000, 100_000):
        peak, said = peak_gigabytes("-c", SCRIPT, runs)
        seconds, draws, coverage = map(float, said.split())
        first = first or seconds
        rows.append(
            [f"{runs:,}", f"{seconds:.1f}", f"{seconds / first:.1f}", f"{peak:.2f}", f"{draws:,.0f}", f"{coverage:.1%}"]
        )
    return pd.DataFrame(rows, columns=["runs", "seconds", "ratio", "peak GB", "draws of each unknown", "coverage"])
