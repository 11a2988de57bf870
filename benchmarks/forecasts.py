"""How often a forecast's interval holds the estimate that a later reading gets."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc

RECORDS, FITTED, AHEAD, X = 600, 50, (1, 10, 40), (15, 40, 80)


def run() -> pd.DataFrame:
    hits = []
    for seed in range(RECORDS):
        data = dc.simulate(FITTED + max(AHEAD), x0=np.nan, drift_var=5e-5, seed=seed)
        fit = dc.calibrate(dc.Data(data.table[data.table.time <= FITTED]), dc.Spec.paper(), draws=250, seed=seed)
        ahead = fit.forecast(X, AHEAD)
        curves = data.true_coefficients[ahead.time.astype(int) - 1]
        y = np.polynomial.polynomial.polyval(ahead.x.to_numpy(), curves.T, tensor=False)
        rows = ahead.assign(y=y + np.random.default_rng([seed, 1]).normal(0, 0.01, len(y))).sort_values(["time", "x"])
        read = fit.predict(rows[["time", "y"]]).set_axis(rows.index)
        found = {
            "the estimate": read.estimate.between(rows.lower, rows.upper),
            "the response": rows.y.between(rows.y_lower, rows.y_upper),
        }
        found["the truth, by `predict`"] = rows.x.between(read.lower, read.upper)
        hits.append(pd.DataFrame(found).groupby(rows.after.astype(int).rename("runs ahead")).mean())
    groups = pd.concat(hits).groupby("runs ahead")
    return (groups.mean().map("{:.1%}".format) + " ± " + (100 * groups.sem()).map("{:.1f}".format)).reset_index()
