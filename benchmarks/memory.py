"""Peak memory of a new process that calibrates the ship's record, beside one that only imports PyMC."""

import subprocess
import sys

import pandas as pd

from benchmarks import DATA

WITH_IDATA = "import sys, dyncal_pymc as dc; fit = dc.calibrate(dc.read(sys.argv[1])); fit.unknowns(); fit.idata"


# A process inherits its parent's peak, so a small one stands between this and the one that is measured.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, *sys.argv[1:]], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak_gigabytes(*arguments: str) -> float:
    peak = int(subprocess.check_output([sys.executable, "-c", LAUNCHER, *arguments]))
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def run() -> pd.DataFrame:
    if not (record := DATA / "icos_pco2_ppm.csv").exists():
        raise FileNotFoundError(f"{record.name} is not in ../shared/data")
    peaks = {
        "import pymc": peak_gigabytes("-c", "import pymc"),
        "dyncal calibrate": peak_gigabytes("-m", "dyncal_pymc", "calibrate", str(record)),
        "dc.calibrate, unknowns() and idata": peak_gigabytes("-c", WITH_IDATA, str(record)),
    }
    rows = [(name, f"{peak:.2f}", f"{peak / peaks['import pymc']:.1f}") for name, peak in peaks.items()]
    return pd.DataFrame(rows, columns=["process", "peak GB", "ratio"])
