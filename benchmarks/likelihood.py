"""The log-likelihood and its gradient in the two variances, as the sampler calls them, against two peers."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import best, record, rounded
from benchmarks.peers import Statsmodels, apart
from dyncal_pymc.inference.nuts_run import Target
from dyncal_pymc.inference.samplers import sampler_for
from dyncal_pymc.pymc_model.model_inputs import first_stage_inputs
from dyncal_pymc.standardising.problem import Problem, prepare

PAIR = np.array([1e-3, 2e-4])


def compared(name: str, problem: Problem) -> list[list[str]]:
    sampler = sampler_for("auto", Target(first_stage_inputs(problem)))
    point = sampler.density.start
    ours, expected = best(lambda: sampler.at(point), 200), np.array(problem.series.log_likelihood(*PAIR))
    peer, dynamax = Statsmodels(problem), apart("by_dynamax", problem, *PAIR)
    peers = {
        "statsmodels": (best(lambda: (peer.loglike(PAIR), peer.score(PAIR))), [peer.loglike(PAIR), *peer.score(PAIR)]),
        "dynamax": (dynamax["seconds"], dynamax["found"]),
    }
    rows = []
    for other, (seconds, found) in peers.items():
        off = np.abs(found / expected - 1)
        rows.append(
            [
                name,
                other,
                *map(rounded, (1e6 * ours, 1e6 * seconds, seconds / ours)),
                f"{off[0]:.0e}, {off[1:].max():.0e}",
            ]
        )
    return rows


def run() -> pd.DataFrame:
    rows = compared("balanced", prepare(record(), dc.Spec.paper())) + compared(
        "ragged", prepare(record(missing=0.2), dc.Spec.paper())
    )
    return pd.DataFrame(
        rows, columns=["record", "peer", "ours, µs", "theirs, µs", "ratio", "value and gradient differ by"]
    )
