"""One calibration with no drift: calibr8 beside us, entered in ``dc.study`` as a user's own method."""

import json
import subprocess
from functools import cache, partial

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import FEWER_DRAWS
from benchmarks.peers import command_for

RECORDS = 60
LEVELS = np.array([0.0, 10, 25, 50, 75, 100])
UNKNOWNS = 8
# The replicates of each standard, the noise's sd at zero, and its growth as a share of the response.
KINDS = {
    "6 readings, even noise": (1, 1.0, 0.0),
    "18 readings, even noise": (3, 1.0, 0.0),
    "18 readings, growing noise": (3, 0.2, 0.03),
}


def simulated(replicates: int, noise: float, growth: float, rng: np.random.Generator) -> tuple[dc.Data, np.ndarray]:
    truth = rng.uniform(5, 95, UNKNOWNS)
    x = np.append(np.repeat(LEVELS, replicates), truth)
    y = 2 + x + rng.normal(0, noise + growth * x)
    stated = np.where(np.arange(len(x)) < len(x) - UNKNOWNS, x, np.nan)
    return dc.read(pd.DataFrame({"time": 1, "x": stated, "y": y})), truth


@cache
def _peer() -> subprocess.Popen:
    """It ends when this process does, which closes its input."""
    pipe = subprocess.PIPE
    return subprocess.Popen(command_for("by_calibr8"), stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True)


def calibr8(data: dc.Data, prob: float, growing: bool) -> pd.DataFrame:
    unknowns = data.unknown_readings.groupby("unknown").y.agg(list).tolist()
    given = {"x": data.standards.x.tolist(), "y": data.standards.y.tolist(), "unknowns": unknowns}
    print(json.dumps(given | {"prob": prob, "growing": growing}), file=_peer().stdin, flush=True)
    return pd.DataFrame(json.loads(_peer().stdout.readline()), columns=["estimate", "lower", "upper"])


def run() -> pd.DataFrame:
    command_for("by_calibr8")
    methods = {
        "calibr8, even noise": partial(calibr8, growing=False),
        "calibr8, growing noise": partial(calibr8, growing=True),
        "paper": {"spec": dc.Spec.paper("linear", drift=False)},
        "adaptive": {"spec": dc.Spec.adaptive("linear"), **FEWER_DRAWS},
        "least squares": {"spec": dc.Spec.paper("linear"), "method": "static"},
    }
    scenarios = {name: partial(simulated, *kind) for name, kind in KINDS.items()}
    found = dc.study(scenarios, methods, replicates=RECORDS, progress=False).dataset
    if found.missing.max() > 0.5:
        raise RuntimeError("A method failed on most records, so there is nothing to compare.")
    formats = {
        "ramse": "{:.2f}",
        "width": "{:.2f}",
        "coverage": "{:.1%}",
        "interval_score": "{:.1f}",
        "missing": "{:.0%}",
    }
    table = found[list(formats)].to_dataframe(["scenario", "estimator"])
    columns = {name.replace("_", " "): table[name].map(form.format) for name, form in formats.items()}
    return pd.DataFrame(columns).reset_index(names=["standards", "method"])
