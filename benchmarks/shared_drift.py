"""Three simulated instruments whose gains drift as one or apart. The third is calibrated only every 40 steps."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc

RECORDS, STEPS, LEVELS, X0, GAIN_SD, NOISE_SD = 10, 161, np.array([0.0, 50, 100]), 70.0, 0.004, 0.005


def simulated(seed: int, shared: bool) -> pd.DataFrame:
    rng, x = np.random.default_rng(seed), np.append(LEVELS, X0)
    steps = rng.normal(0, GAIN_SD, (3, STEPS))
    steps = steps[:1] + rng.normal(0, GAIN_SD / 10, steps.shape) if shared else steps
    y = (1 + steps.cumsum(axis=1))[..., None] * x / 50 + rng.normal(0, NOISE_SD, (3, STEPS, len(x)))
    index = pd.MultiIndex.from_product(
        [list("ABC"), range(STEPS), [*LEVELS, np.nan]], names=["instrument", "time", "x"]
    )
    table = pd.DataFrame({"y": (y * np.array([1, 20, 0.3])[:, None, None]).ravel()}, index).reset_index()
    return table[(table.instrument != "C") | table.x.isna() | (table.time % 40 == 0)]


def run() -> pd.DataFrame:
    rows, spec = [], dc.Spec.paper("linear", shared_drift=True)
    for shared in (True, False):
        scores = []
        for seed in range(RECORDS):
            data, options = dc.read(simulated(seed, shared)), {"draws": 300, "tune": 300, "chains": 2, "seed": seed}
            together = dc.calibrate(data, spec, **options).instruments["C"].unknowns()
            alone = dc.calibrate(
                data.by_instrument["C"], dc.Spec.paper("linear", free_drift=True), **options
            ).unknowns()
            covered = ((together.lower < X0) & (together.upper > X0)).mean()
            scores.append([*(((table.estimate - X0) ** 2).mean() for table in (together, alone)), covered])
        ours, theirs, coverage = np.mean(scores, axis=0)
        errors = (f"{value**0.5:.2f}" for value in (ours, theirs, ours / theirs))
        rows.append(["shared" if shared else "apart", *errors, f"{coverage:.1%}"])
    return pd.DataFrame(rows, columns=["true gains", "rms error", "alone", "ratio", "coverage"])
