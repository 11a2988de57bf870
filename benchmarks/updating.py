"""Calibrations added to a thousand, one at a time, against a refit of the whole record."""

import time
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import RUNS
from dyncal_pymc.inversion import curve_paths

ENDS = ["estimate", "lower", "upper"]


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def compared(name: str, table: pd.DataFrame, updates: int) -> list[object]:
    fit, seconds = dc.calibrate(dc.read(table[table.time <= RUNS]), dc.Spec.paper(), seed=1), []
    nights = [dc.read(table[table.time == RUNS + night]) for night in range(1, updates + 1)]
    fit.update(nights[0])
    with mock.patch.object(curve_paths, "draw_states", wraps=curve_paths.draw_states) as filtering:
        for night in nights * (7 if updates == 1 else 1):
            (updated, found), spent = timed(lambda: (new := fit.update(night), new.unknowns(latest=True)))  # noqa: B023
            fit, seconds = fit if updates == 1 else updated, [*seconds, spent]
    sampled = sum(update.action == "sampled" for update in updated.updates)
    # Unknowns already reported are not read again by an update, so the refit is spared them too.
    whole = table[(table.time <= RUNS + updates) & (table.x.notna() | (table.time == RUNS + updates))]
    longer = dc.read(whole)
    refits = [timed(lambda: dc.calibrate(replace(longer), dc.Spec.paper(), seed=2).unknowns()) for _ in range(5)]
    expected, refit = refits[0][0], np.median([spent for _, spent in refits])
    off = (found[ENDS] - expected[ENDS]).abs().to_numpy().max() / expected.sd[0]
    most = np.median([call.args[0].y.shape[-1] for call in filtering.call_args_list])
    return [
        name,
        updates,
        sampled,
        f"{most:g}",
        f"{np.median(seconds):.3f}",
        f"{refit:.2f}",
        f"{np.median(seconds) / refit:.2f}",
        f"{off:.2f}",
    ]


def run() -> pd.DataFrame:
    runs = np.arange(1, RUNS + 201)
    table = dc.simulate(len(runs), x0=np.where(runs > RUNS, 40, np.nan), seed=1).table
    ragged = table[(np.random.default_rng(1).random(len(table)) > 0.2) | table.x.isna() | (table.time > RUNS)]
    rows = [compared("balanced", table, 1), compared("ragged", ragged, 1), compared("balanced", table, 200)]
    columns = [
        "record",
        "updates",
        "sampled again",
        "readings filtered",
        "update, s",
        "refit, s",
        "ratio",
        "differ by, sds",
    ]
    return pd.DataFrame(rows, columns=columns)
