"""Peak memory of a new process that calibrates the ship's record, beside one that only imports PyMC."""

import pandas as pd

from benchmarks import peak_gigabytes, real

WITH_IDATA = """import sys, dyncal_pymc as dc
fit = dc.calibrate(dc.read(sys.argv[1]), dc.Spec.paper())
fit.unknowns()
fit.idata"""


def run() -> pd.DataFrame:
    record = real("icos_pco2_ppm.csv")
    peaks = {
        "import pymc": peak_gigabytes("-c", "import pymc"),
        "dyncal calibrate": peak_gigabytes("-m", "dyncal_pymc", "calibrate", str(record), "--model", "paper"),
        "dc.calibrate, unknowns() and idata": peak_gigabytes("-c", WITH_IDATA, str(record), "--model", "paper"),
    }
    rows = [(name, f"{peak:.2f}", f"{peak / peaks['import pymc'][0]:.1f}") for name, (peak, _) in peaks.items()]
    return pd.DataFrame(rows, columns=["process", "peak GB", "ratio"])
