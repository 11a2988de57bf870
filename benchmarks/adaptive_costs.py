"""What the adaptive model costs beyond one warm fit: validating, long records and several instruments."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import ROOT, peak_gigabytes, process_seconds, rounded
from benchmarks.adaptive_speed import FIVE_PARTS
from benchmarks.drifting_lines import instruments, line

type Rows = Iterator[tuple[str, float, str]]

LONG_FIT = """
import sys, time, dyncal_pymc as dc
sys.path.insert(0, {root!r})
from benchmarks.drifting_lines import line
dc.calibrate(line(5), dc.Spec.adaptive("linear"), draws=20, tune=20, progress=False)
data, start = line({runs}), time.perf_counter()
dc.calibrate(data, dc.Spec.adaptive("linear"), seed=1, progress=False).unknowns()
print(time.perf_counter() - start)
"""


def _import_seconds() -> float:
    return float(np.median([process_seconds("-c", "import pymc") for _ in range(5)]))


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _fit(data: dc.Data, spec: dc.Spec) -> None:
    dc.calibrate(data, spec, seed=1, progress=False).unknowns()


def validating() -> Rows:
    table = line(100).standards[["time", "x", "y"]]
    shift = np.random.default_rng(1).uniform(0, 5, len(table))
    data = dc.read(table.assign(x=table.x + shift, y=table.y + shift))
    spec = dc.Spec.adaptive("linear")
    _fit(line(5), spec)
    unit = _seconds(partial(_fit, data, spec))
    seconds = _seconds(lambda: dc.validate(data, {"adaptive": spec}, seed=1, progress=False))
    yield "`validate` on 500 readings with continuous x", seconds, f"{seconds / unit:.1f} fits"


def sharing() -> Rows:
    unit = _import_seconds()
    five_parts = dc.Spec.paper(**vars(FIVE_PARTS) | {"shared_drift": True})
    _fit(instruments(3, 5), five_parts)
    three = _seconds(partial(_fit, instruments(3), five_parts))
    yield "Three instruments of 200 runs with shared drift, five parts", three, f"{three / unit:.0f} imports of PyMC"
    twelve = _seconds(partial(_fit, instruments(12), five_parts))
    yield "Twelve such instruments", twelve, f"{twelve / three:.1f} times three"
    default = _seconds(partial(_fit, instruments(3), dc.Spec.adaptive("linear", shared_drift=True)))
    yield "Three instruments, default model", default, f"{default / unit:.0f} imports of PyMC"


def lengthening() -> Rows:
    short, long = (peak_gigabytes("-c", LONG_FIT.format(root=str(ROOT), runs=runs)) for runs in (1000, 10_000))
    seconds = float(long[1])
    yield "10,000 runs", seconds, f"{seconds / float(short[1]):.1f} times 1,000 runs, in {long[0]:.1f} GB"


def run() -> pd.DataFrame:
    rows = [*validating(), *sharing(), *lengthening()]
    return pd.DataFrame(
        [(what, rounded(spent), ratio) for what, spent, ratio in rows], columns=["what", "seconds", "that is"]
    )
