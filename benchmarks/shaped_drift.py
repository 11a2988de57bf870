"""Unknowns between and after the runs of simulated lines, whose gains follow curves and not our model."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from dyncal_pymc.studies.workers import run_tasks

RECORDS = 20
RUNS = 20
LEVELS = np.array([0.0, 30, 60, 100])
NOISE = 0.3
PERIOD = 4
QUARTERS = np.arange(0, RUNS + 2.1, 0.25)
WITHOUT_SHAPE = {"smooth_drift": False, "short_memory": False, "proportional_gain": False}
OPTIONS = {"draws": 300, "tune": 300, "chains": 2, "progress": False}


def wave(rng: np.random.Generator, height: float, period: float) -> np.ndarray:
    return height * np.sin(2 * np.pi * (QUARTERS / period + rng.uniform()))


GAINS = {
    "wanders smoothly": lambda rng: 1 + wave(rng, 0.03, rng.uniform(10, 14)) + wave(rng, 0.015, rng.uniform(6, 9)),
    "decays by half": lambda rng: 0.5 + 0.5 * np.exp(-3 * QUARTERS / RUNS),
    "has a stated cycle": lambda rng: 1 + wave(rng, 0.03, PERIOD),
    "has a trend, read ahead": lambda rng: 1 - 0.01 * QUARTERS,
    "takes a random walk": lambda rng: 1 + rng.normal(0, 0.005, len(QUARTERS)).cumsum(),
    "is stable": lambda rng: np.ones(len(QUARTERS)),
}
MONITORED = "falls by 40% after one run, with a monitor"


def runs_and_unknowns(kind: str, rng: np.random.Generator) -> pd.DataFrame:
    is_wanted = QUARTERS > RUNS - 1 if "ahead" in kind else (QUARTERS % 1 > 0) & (QUARTERS < RUNS - 1)
    time = np.append(np.repeat(np.arange(RUNS), len(LEVELS)), QUARTERS[is_wanted])
    x = np.append(np.tile(LEVELS, RUNS), np.full(is_wanted.sum(), np.nan))
    return pd.DataFrame({"time": time, "x": x, "sample": "", "gain": np.interp(time, QUARTERS, GAINS[kind](rng))})


def monitored_sequence(rng: np.random.Generator) -> pd.DataFrame:
    """Two readings of each standard, and then 200 unknowns. Half the gains fall evenly, and half fastest at first."""
    time = np.arange(208)
    passed = np.clip((time - 7) / 200, 0, 1)
    gain = 1 - 0.4 * (passed if rng.uniform() < 0.5 else np.expm1(-3 * passed) / np.expm1(-3))
    x = np.append(np.tile(LEVELS, 2), np.full(200, np.nan))
    return pd.DataFrame({"time": time, "x": x, "sample": np.where(time % 10 == 8, "QC", ""), "gain": gain})


def score(kind: str, seed: int) -> pd.DataFrame:
    """A row for each unknown under each model. ``known_error`` is its reading's on the true curve."""
    warnings.simplefilter("ignore", dc.CalibrationWarning)
    rng = np.random.default_rng(seed)
    table = monitored_sequence(rng) if kind == MONITORED else runs_and_unknowns(kind, rng)
    truth = table.x.fillna(pd.Series(rng.uniform(20, 90, len(table)))).mask(table["sample"] == "QC", 50)
    noise = rng.normal(0, NOISE, len(table))
    data = dc.read(table.assign(y=2 + table.gain * truth + noise))
    stated = {"has a stated cycle": {"cycle": PERIOD}, MONITORED: {"drift_monitors": ["QC"]}}.get(kind, {})

    rows = []
    for model, fields in {"with": stated, "without": {} if kind == MONITORED else WITHOUT_SHAPE}.items():
        found = dc.calibrate(data, dc.Spec.adaptive("linear", **fields), seed=seed, **OPTIONS).unknowns()
        found = found.set_axis(table.index[table.x.isna()]).query("sample == ''")
        columns = {"error": found.estimate - truth, "known_error": noise / table.gain}
        columns["width"] = (found.upper - found.lower) * table.gain / (3.92 * NOISE)
        columns["covered"] = truth[found.index].between(found.lower, found.upper)
        rows.append(pd.DataFrame(columns).loc[found.index].assign(model=model))
    return pd.concat(rows)


def run() -> pd.DataFrame:
    lines = []
    for kind in [*GAINS, MONITORED]:
        models = pd.concat(run_tasks(partial(score, kind), range(RECORDS), 2, None)).groupby("model")
        error = np.sqrt(models.error.apply(np.square).groupby("model").sum())
        error /= np.linalg.norm(models.get_group("with").known_error)
        width = models.width.mean()
        line = {"the gain": kind, "error": f"{error['with']:.2f}", "width": f"{width['with']:.2f}"}
        line["coverage"] = f"{models.covered.mean()['with']:.1%}"
        lines.append(line | {"error without": f"{error['without']:.2f}", "width without": f"{width['without']:.2f}"})
    return pd.DataFrame(lines)
