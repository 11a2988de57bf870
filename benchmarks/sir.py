"""Weighing one candidate against statsmodels' ``loglike``, and a whole SIR fit against a warm NUTS fit."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import best, record
from benchmarks.peers import Statsmodels
from dyncal_pymc.inference.sir.proposals import weigh
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.threads import one_thread

CANDIDATES = 10_000


def run() -> pd.DataFrame:
    data = record()
    series, pair = prepare(data, dc.Spec.paper()).series, np.array([1e-3, 2e-4])
    peer, candidates = Statsmodels(prepare(data, dc.Spec.paper())), np.repeat(pair[:, None], CANDIDATES, axis=1)
    np.testing.assert_allclose(weigh(series, *candidates)[0], peer.loglike(pair), rtol=1e-6)
    with one_thread():
        ours = best(lambda: weigh(series, *candidates)) / CANDIDATES
    theirs = best(lambda: peer.loglike(pair))
    sir, nuts = (
        best(lambda m=method: dc.calibrate(data, dc.Spec.paper(), method=m, progress=False).unknowns())
        for method in ("sir", "nuts")
    )
    rows = [
        (
            "One candidate, on one core",
            f"{ours * 1e6:.1f} µs",
            f"statsmodels: {theirs * 1e6:,.0f} µs",
            f"{theirs / ours:.0f}",
        ),
        ("A whole fit, M = 10,000", f"{sir:.2f} s", f"warm NUTS: {nuts:.2f} s", f"{nuts / sir:.1f}"),
    ]
    return pd.DataFrame(rows, columns=["work", "SIR", "peer", "ratio"])
