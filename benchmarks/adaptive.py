"""What the adaptive parts gain and cost on simulated records."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import dyncal_pymc as dc

PAPER = dc.Scenario()
SETTING = {"standards": PAPER.standards, "coefficients": PAPER.coefficients, "noise_var": 1e-4, "drift_var": 5e-7}
SHORT = {"draws": 300, "tune": 300, "chains": 2, "progress": False}
type Rows = Iterator[tuple[str, str]]


def scored(data: dc.Data, spec: dc.Spec, truth: np.ndarray, seed: int) -> pd.DataFrame:
    table = dc.calibrate(data, spec, seed=seed, **SHORT).unknowns()
    held = (table.lower <= truth) & (truth <= table.upper)
    return pd.DataFrame({"square": (table.estimate - truth) ** 2, "width": table.upper - table.lower, "held": held})


def price() -> Rows:
    for runs, records in ((30, 8), (200, 4)):
        for standards in ((20, 90, 100), PAPER.standards):
            ratios = []
            for seed in range(records):
                data = dc.simulate(runs, seed=seed, **SETTING | {"standards": standards, "drift_var": 5e-6})
                ours, paper = (
                    scored(data, spec, data.true_x0, seed).width.mean()
                    for spec in (dc.Spec.adaptive("quadratic"), dc.Spec.paper())
                )
                ratios.append(ours / paper)
            what = f"Width over `Spec.paper()`'s on its own data, {len(standards)} standards, {runs} runs"
            yield what, f"{np.mean(ratios):.3f} ± {pd.Series(ratios).sem():.3f}"


def jumps() -> Rows:
    tables, inside = [], np.isin(np.arange(400), np.r_[100:120, 208:228])
    for seed in range(4):
        data = dc.simulate(400, seed=seed, **SETTING)
        table, signal = data.table, data.true_coefficients[data.table.time - 1]
        signal = np.polynomial.polynomial.polyval(table.x.fillna(40), signal.T, tensor=False)
        shocked = dc.read(table.assign(y=table.y + 0.15 * signal * inside[table.time - 1]))
        tables.append(
            scored(shocked, dc.Spec.adaptive("quadratic", jumps=True), data.true_x0, seed).assign(inside=inside)
        )
    table = pd.concat(tables)
    yield "Coverage inside 15% jumps in gain", f"{table.held[table.inside].mean():.1%}"
    yield (
        "Width elsewhere, over the single-reading floor",
        f"{table.width[~table.inside].mean() / (3.92 * PAPER.floor):.2f}",
    )


def tracking() -> Rows:
    truth = 40 + 3 * np.sin(2 * np.pi * np.arange(750) / 750)
    records = [dc.simulate(750, x0=truth, seed=seed, **SETTING) for seed in range(6)]
    walk, alone = (
        pd.concat(scored(data, dc.Spec.paper(track=track), truth, 1) for data in records) for track in ("walk", None)
    )
    yield "Error of a tracked sine, over untracked", f"{np.sqrt(walk.square.mean() / alone.square.mean()):.2f}"
    yield "Its coverage", f"{walk.held.mean():.1%}"


def run() -> pd.DataFrame:
    return pd.DataFrame([*price(), *jumps(), *tracking()], columns=["what", "measured"])
