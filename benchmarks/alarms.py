"""The control chart's false alarms on stable simulated instruments, and what it catches."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc


def heavy(seed: int, runs: int) -> pd.DataFrame:
    """Student's noise with four degrees of freedom, and an offset of its own in each run."""
    table, rng = dc.simulate(runs, x0=np.nan, noise_var=0, seed=seed).table, np.random.default_rng([seed, 1])
    return table.assign(y=table.y + 0.01 * rng.standard_t(4, len(table)) + np.repeat(rng.normal(0, 0.01, runs), 5))


def run() -> pd.DataFrame:
    cases = {
        "The paper's model": (
            dc.Spec.paper(),
            200,
            100,
            lambda seed, runs: dc.simulate(runs, x0=np.nan, seed=seed).table,
        ),
        "Heavy tails and run effects, adaptive": (dc.Spec.adaptive("quadratic"), 10, 400, heavy),
    }
    rows = []
    for name, (spec, records, later, simulate) in cases.items():
        p_values, caught = [], []
        for seed in range(records):
            table = simulate(seed, 50 + later)
            fit = dc.calibrate(dc.read(table[table.time <= 50]), spec, draws=250, chains=2, seed=seed)
            p_values += list(fit.monitor(table[table.time > 50]).table.p_value)
            caught.append(fit.monitor(table[table.time.between(51, 55)].assign(y=lambda t: 1.05 * t.y)).alarm)
        rates = [f"{np.mean(np.array(p_values) < rate):.2%}" for rate in (0.005, 0.05)]
        rows.append([name, f"{len(p_values):,}", *rates, f"{sum(caught)} of {records}"])
    return pd.DataFrame(
        rows, columns=["instrument", "runs", "alarms at 0.5%", "at 5%", "a 5% step of gain is caught in five runs"]
    )
