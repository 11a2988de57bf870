"""How often the cross-check fails right samplers, and how often a record from the model itself draws a warning."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc

RECORDS = 200


def run() -> pd.DataFrame:
    rows = []
    for runs in (5, 50):
        outcomes = []
        for seed in range(RECORDS):
            rng = np.random.default_rng([runs, seed])
            data = dc.simulate(runs, x0=rng.uniform(5, 95, runs), drift_var=rng.uniform(0, 5e-5), seed=rng)
            result = dc.crosscheck(data, seed=rng, progress=False)
            outcomes.append([result.agree is False, result.agree is None, bool(result.nuts.warnings)])
        rows.append((runs, RECORDS, *np.sum(outcomes, axis=0)))
    return pd.DataFrame(rows, columns=["runs", "records", "disagree", "cannot tell", "NUTS fit has a warning"])
