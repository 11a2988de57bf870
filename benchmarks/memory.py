"""Peak memory of a new process that calibrates the ship's record, beside one that only imports PyMC."""

import os
import subprocess
import sys

import pandas as pd

from benchmarks import DATA

WITH_IDATA = "import sys, dyncal_pymc as dc; fit = dc.calibrate(dc.read(sys.argv[1])); fit.unknowns(); fit.idata"


def peak_gigabytes(*arguments: str) -> float:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen([sys.executable, *arguments], **quiet).pid, 0)
    if status:
        raise RuntimeError(f"python {' '.join(arguments)} failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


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
