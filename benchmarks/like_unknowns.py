"""Bias and coverage when a thousand unknowns all have one value: the case that misleads the joint model."""

from itertools import product

import numpy as np
import pandas as pd

import dyncal_pymc as dc

RECORDS, TRUTH = 4, 40.0
SETTING = {"standards": (20, 90, 100), "coefficients": (-0.0007, 0.01858, -0.000117), "drift_var": 5e-7, "x0": TRUTH}


def run() -> pd.DataFrame:
    rows = []
    for noise_var, method, x0_prior in product((1e-4, 1e-3), ("nuts", "joint"), ("standard", "learnt")):
        scores = []
        for seed in range(RECORDS):
            data = dc.simulate(1000, noise_var=noise_var, seed=seed, **SETTING)
            options = {"draws": 300, "tune": 300, "chains": 2, "seed": seed, "progress": False}
            fit = dc.calibrate(data, dc.Spec.paper(x0_prior=x0_prior), method, **options)
            table = fit.unknowns()
            held = (table.lower <= TRUTH) & (table.upper >= TRUTH)
            warned = any("pulled the curve" in warning for warning in fit.warnings)
            scores.append([table.estimate.mean() - TRUTH, (table.upper - table.lower).mean(), held.mean(), warned])
        bias, width, coverage, warned = np.mean(scores, axis=0)
        error = np.std(scores, axis=0, ddof=1)[0] / np.sqrt(RECORDS)
        figures = (
            f"{bias:+.2f} ± {error:.2f}",
            f"{width:.1f}",
            f"{coverage:.1%}",
            f"{warned * RECORDS:.0f} of {RECORDS}",
        )
        rows.append((f"{noise_var:g}", method, x0_prior, *figures))
    return pd.DataFrame(rows, columns=["σE²", "method", "x0_prior", "bias", "width", "coverage", "warned of pull"])
