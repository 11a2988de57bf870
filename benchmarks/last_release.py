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
# The arguments of ``drifting_lines.line``, and the curve.
CASES = {
    "30 runs": ({"runs": 30}, "linear"),
    "30 runs of a quadratic": ({"runs": 30, "bend": 0.002}, "quadratic"),
    "30 runs, each standard at its own time": ({"runs": 30, "pause": 0.005}, "linear"),
    "200 runs": ({"runs": 200}, "linear"),
}
FIT = """
import json, runpy, sys, time, dyncal_pymc as dc
line = runpy.run_path(sys.argv[1])["line"]
arguments, curve = json.loads(sys.argv[2])
dc.calibrate(line(**arguments | {"runs": 6}), dc.Spec.adaptive(curve), draws=20, tune=20, progress=False).unknowns()
data, start = line(seed=11, **arguments), time.perf_counter()
fit = dc.calibrate(data, dc.Spec.adaptive(curve), seed=1, progress=False)
fit.unknowns()
print(json.dumps([time.perf_counter() - start, fit.diagnostics["effective_size"]]))
"""


def timed(package: Path, case: tuple[dict[str, float], str]) -> list[float]:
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
