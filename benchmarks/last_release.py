"""The wait for the adaptive model's table, beside that of the last release. The two are timed in turns."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import ROOT, rounded

RELEASE = "d08047d"
# A function of ``drifting_lines``, its arguments, and the spec's.
CASES = {
    "30 runs": ("line", {"runs": 30, "seed": 41}, {}),
    "30 runs of a quadratic": ("line", {"runs": 30, "seed": 42, "bend": 0.002}, {"curve": "quadratic"}),
    "30 runs, each standard at its own time": ("line", {"runs": 30, "seed": 43, "pause": 0.005}, {}),
    "200 runs": ("line", {"runs": 200, "seed": 44}, {}),
    "1,000 runs": ("line", {"runs": 1000, "seed": 45}, {}),
    "Three instruments of 30 runs, with shared drift": (
        "instruments",
        {"count": 3, "runs": 30},
        {"shared_drift": True},
    ),
}
FIT = """
import json, runpy, sys, time, dyncal_pymc as dc
name, arguments, fields = json.loads(sys.argv[2])
simulate = runpy.run_path(sys.argv[1])[name]
spec = dc.Spec.adaptive(**{"curve": "linear"} | fields)
dc.calibrate(simulate(**arguments | {"runs": 6}), spec, draws=20, tune=20, progress=False).unknowns()
data, start = simulate(**arguments), time.perf_counter()
fit = dc.calibrate(data, spec, seed=1, progress=False)
fit.unknowns()
print(json.dumps([time.perf_counter() - start, fit.diagnostics["effective_size"]]))
"""


def timed(package: Path, case: tuple[str, dict, dict]) -> list[float]:
    """Return the seconds and the worst effective size of a warm fit, by the package in that folder."""
    command = [sys.executable, "-P", "-c", FIT, str(ROOT / "benchmarks" / "drifting_lines.py"), json.dumps(case)]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(package)}, check=True, capture_output=True)
    return json.loads(done.stdout)


def run() -> pd.DataFrame:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.run(["git", "archive", RELEASE, "dyncal_pymc"], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "x"], input=files.stdout, cwd=folder, check=True)
        for name, case in CASES.items():
            theirs, ours = timed(Path(folder), case), timed(ROOT, case)
            rows.append([name, *map(rounded, [*ours, *theirs, ours[0] / theirs[0]])])
    columns = ["record", "seconds", "effective size", "the release's seconds", "its effective size", "ratio"]
    return pd.DataFrame(rows, columns=columns)
