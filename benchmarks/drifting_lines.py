"""The simulated records on which the adaptive model is timed."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc

LEVELS = np.array([0.0, 10, 30, 60, 100])


def line(runs: int, seed: int = 1, bend: float = 0.0, pause: float = 0.0) -> dc.Data:
    """A simulated line whose offset and gain walk, with run effects, growing Student noise and an unknown a run.

    ``bend`` makes it a quadratic, and ``pause`` is the time between a run's readings.
    """
    rng = np.random.default_rng(seed)
    offset = 2 + np.cumsum(rng.normal(0, 0.05, runs)) + rng.normal(0, 0.1, runs)
    gain = 1 + np.cumsum(rng.normal(0, 0.001, runs)) + rng.normal(0, 0.003, runs)
    x = np.append(LEVELS, 45.0)
    noise = np.hypot(0.2, 0.004 * x) * rng.standard_t(5, (runs, len(x)))
    y = offset[:, None] + gain[:, None] * (x - bend * x**2) + noise
    time = np.add.outer(np.arange(runs), pause * np.arange(len(x)))
    stated = np.tile(np.append(LEVELS, np.nan), runs)
    return dc.read(pd.DataFrame({"time": time.ravel(), "x": stated, "y": y.ravel()}))


def instruments(count: int, runs: int = 200) -> dc.Data:
    """Such lines, whose gains also take one walk in common."""
    common = 1 + np.cumsum(np.random.default_rng(0).normal(0, 0.003, runs))
    tables = [line(runs, seed).table.assign(instrument=f"no. {seed}") for seed in range(1, count + 1)]
    table = pd.concat(tables, ignore_index=True)[["instrument", "time", "x", "y"]]
    return dc.read(table.assign(y=table.y * common[table.time.astype(int)]))
