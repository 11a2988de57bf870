"""Simulated instruments with the faults of real ones, written from the docs and not from the code."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc

LEVELS = np.array([0.0, 10, 25, 50, 75, 100])


def record(
    seed,
    runs=40,
    x0=40.0,
    *,
    drift=(0, 0),
    effect=(0, 0),
    noise=0.01,
    growth=0,
    df=None,
    errors=0,
    gain=1,
    curve=lambda x: x / 50,
    levels=LEVELS,
):
    """A table with an unknown "u" in each run. ``drift`` and ``effect`` are sds of offset and relative gain."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.tile(levels, (runs, 1)), np.broadcast_to(x0, runs)])
    moves = rng.normal(0, drift, (runs, 2)).cumsum(axis=0) + rng.normal(0, effect, (runs, 2))
    signal, scatter = curve(x), rng.normal(size=x.shape) if df is None else rng.standard_t(df, x.shape)
    y = (
        0.2
        + moves[:, :1]
        + signal * (np.reshape(gain, (-1, 1)) + moves[:, 1:])
        + np.hypot(noise, growth * signal) * scatter
    )
    y[:, :-1] += errors
    table = pd.DataFrame(
        {"time": np.repeat(np.arange(runs), x.shape[1]), "x": np.tile([*levels, np.nan], runs), "y": y.ravel()}
    )
    return table.assign(sample=np.where(table.x.isna(), "u", ""))


def fitted(table, spec=None, method="nuts", **options):
    options = {"draws": 400, "tune": 300, "chains": 2, "seed": 1} | options
    return dc.calibrate(dc.read(table), spec or dc.Spec.adaptive("linear"), method, **options)


def near(draws, truth, sds=4):
    """Whether the truth is within the posterior, which is itself no wider than the truth is large."""
    logs = np.log(np.ravel(draws))
    return abs(logs.mean() - np.log(truth)) < sds * logs.std() and logs.std() < 0.7


def errors_in_sds(fit, truth):
    table = fit.unknowns()
    return np.asarray((table.estimate - truth) / ((table.upper - table.lower) / 3.92))


def fleet(seed, runs=120, every=(1, 1, 40), shared=0.004, own=0.0005, noise=(0.005, 0.005, 0.005), x0=70.0):
    """Instruments A, B, … in units of their own, each calibrated ``every`` so many steps and reading "s" at each.

    ``shared`` and ``own`` are the sds of a step of relative gain.
    """
    rng, tables = np.random.default_rng(seed), []
    common = 1 + rng.normal(0, shared, runs).cumsum()
    for k, (gap, sd) in enumerate(zip(every, noise, strict=True)):
        table = record(rng, runs, x0, drift=(0, own), noise=sd, gain=common, levels=np.array([0.0, 50, 100]))
        table = table[table.x.isna() | (table.time % gap == 0)]
        tables.append(
            table.assign(instrument="ABCDE"[k], y=10**k * table.y + k, sample=np.where(table.x.isna(), "s", ""))
        )
    return pd.concat(tables, ignore_index=True)
