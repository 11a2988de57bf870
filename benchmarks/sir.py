"""Weighing one candidate against statsmodels' ``loglike``, and a whole SIR fit against a warm NUTS fit."""

import timeit

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

import dyncal_pymc as dc
from dyncal_pymc.core.compiled import one_thread
from dyncal_pymc.core.series import Series
from dyncal_pymc.core.weighing import weigh
from dyncal_pymc.model.problem import prepare

RUNS, CANDIDATES = 1000, 10_000


class Peer(MLEModel):
    """The paper's model as a statsmodels state space."""

    def __init__(self, series: Series) -> None:
        design = np.vander(series.x[:5], 3, increasing=True)
        super().__init__(series.y.reshape(RUNS, -1), k_states=3)
        self["design"], self["transition"], self["selection"] = design, np.eye(3), np.eye(3)
        self.shape = np.linalg.inv(design.T @ design)

    def update(self, params: np.ndarray, **options: bool) -> None:
        noise_var, drift_var = params
        self["obs_cov"], self["state_cov"] = noise_var * np.eye(5), drift_var * self.shape
        self.ssm.initialize_known(np.ones(3), 100 * np.eye(3) + drift_var * self.shape)


def best(work) -> float:
    work()
    return min(timeit.repeat(work, number=1, repeat=7))


def run() -> pd.DataFrame:
    data = dc.simulate(RUNS, x0=np.where(np.arange(RUNS) == RUNS // 2, 40, np.nan), seed=1)
    series, pair = prepare(data, None).series, np.array([1e-3, 2e-4])
    peer, candidates = Peer(series), np.repeat(pair[:, None], CANDIDATES, axis=1)
    np.testing.assert_allclose(weigh(series, *candidates)[0], peer.loglike(pair), rtol=1e-6)
    with one_thread():
        ours = best(lambda: weigh(series, *candidates)) / CANDIDATES
    theirs = best(lambda: peer.loglike(pair))
    sir, nuts = (
        best(lambda m=method: dc.calibrate(data, method=m, progress=False).unknowns()) for method in ("sir", "nuts")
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
