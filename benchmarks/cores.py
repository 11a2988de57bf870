"""SIR and a study on two cores against one."""

import os
from unittest import mock

import pandas as pd

import dyncal_pymc as dc
from benchmarks import RUNS, best, record


def run() -> pd.DataFrame:
    few, every, ragged = record(), dc.simulate(RUNS, seed=1), record(missing=0.2)
    scenarios = dc.Scenario.paper(noise_var=[1e-4], drift_var=[5e-5], shock_steps=[0])
    work = {
        "SIR, an unknown at each time": lambda _: dc.calibrate(every, method="sir", seed=1).unknowns(),
        "SIR, one unknown": lambda _: dc.calibrate(few, method="sir", seed=1).unknowns(),
        "SIR, one unknown, ragged": lambda _: dc.calibrate(ragged, method="sir", seed=1).unknowns(),
        "A study of 24 records, by SIR": lambda n: dc.study(scenarios, "sir", replicates=8, workers=n, progress=False),
    }
    rows = []
    for name, task in work.items():
        seconds = []
        for cores in (1, 2):
            with mock.patch.dict(os.environ, DYNCAL_THREADS=str(cores)):
                seconds.append(best(lambda task=task, cores=cores: task(cores), repeat=1 if "study" in name else 3))
        rows.append([name, *(f"{each:.2f}" for each in (*seconds, seconds[0] / seconds[1]))])
    return pd.DataFrame(rows, columns=["work", "one core, s", "two, s", "ratio"])
