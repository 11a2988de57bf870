"""Simulation-based calibration: with the prior's constants fixed, the truth's rank among the draws is uniform.

The records are simulated here from the model's description, and not by the code that fits it. The first curve's
prior is narrowed to keep the curve rising, and the unknowns' truth is drawn from their prior on that branch.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

import dyncal_pymc as dc

RECORDS = {"paper": 200, "adaptive": 300}
RUNS, DRAWS, BINS = 8, 99, 10
X, SCALE = np.array([-2.0, -1.0, 0.0, 1.0, 2.0]), 0.04
FIXED = {"x_scaling": (0, 1), "y_scaling": (0, 1), "time_unit": 1, "initial_var": 0.01, "branch": "increasing"}
PAPER = dc.Spec.paper("linear", max_noise_var=SCALE**2, drift_shape=X, **FIXED)
ADAPTIVE = dc.Spec.adaptive("linear", prior_scale=SCALE, signal=(2, 1), **FIXED)


def from_paper(rng: np.random.Generator) -> tuple[dc.Data, dict[str, float]]:
    noise_var = rng.uniform(0, SCALE**2)
    drift_var, x0 = rng.uniform(0, noise_var), rng.normal(size=RUNS)
    start = rng.normal(1, 0.1, 2)
    data = dc.simulate(RUNS, standards=X, coefficients=start, noise_var=noise_var, drift_var=drift_var, x0=x0, seed=rng)
    return data, {"noise_var": noise_var, "drift_var": drift_var, "x0": x0[3]}


def wide(rng: np.random.Generator, low: float, high: float) -> float:
    return low * np.sinh(abs(rng.normal(0, np.arcsinh(2 * high / low) / 2)))


def drift_of_part(
    rng: np.random.Generator, usual: float, times: dict[str, float]
) -> tuple[dict[str, float], np.ndarray]:
    """One part's sds, and the change of all but its run effects up to each run, from the kinds' covariances."""
    rough = wide(rng, 0.1 * usual, SCALE / 2)
    of_trend = special.expit(rng.normal(0, 6))
    passing = special.expit(rng.normal(1.8 + np.log1p(-of_trend), 3.6))
    of_memory = special.expit(rng.normal(0, 4.5))
    walk, trend = rough * np.sqrt((1 - passing) * np.array([1 - of_trend, of_trend]))
    run, memory = rough * np.sqrt(passing * np.array([1 - of_memory, of_memory]))
    sds = {"drift_sd": walk, "run_sd": run / np.sqrt(2)}
    sds["memory_sd"] = memory / np.sqrt(-2 * np.expm1(-1 / times["memory_time"]))
    sds["trend_sd"] = 3 * trend * np.sqrt(1 / 10 + 1 / (2 * times["trend_time"]))

    def of_integral(span: np.ndarray) -> np.ndarray:
        share = span / times["trend_time"]
        return times["trend_time"] ** 2 * (share + np.expm1(-share))

    t = np.arange(RUNS)
    apart = np.abs(np.subtract.outer(t, t))
    covariance = walk**2 * (1 + np.minimum.outer(t, t)) + sds["memory_sd"] ** 2 * np.exp(-apart / times["memory_time"])
    covariance += sds["trend_sd"] ** 2 * (np.add.outer(of_integral(t), of_integral(t)) - of_integral(apart))
    return sds, rng.multivariate_normal(np.zeros(RUNS), covariance, method="eigh")


def from_adaptive(rng: np.random.Generator) -> tuple[dc.Data, dict[str, float]]:
    """Noise and the gain's drift scale with the true gain, where the fit has only its rough estimate."""
    # The signal is 4 at the top standard, and a quarter of that at the second.
    noise_sd = wide(rng, SCALE / 4, SCALE)
    growth = wide(rng, SCALE / 4, SCALE / 2)
    times = {"trend_time": rng.lognormal(np.log(10), 1.5), "memory_time": 1 + rng.lognormal(0, 2)}
    (offset_sds, offset), (gain_sds, gain) = (drift_of_part(rng, usual, times) for usual in (SCALE / 4, SCALE))
    ordinary = np.array([offset_sds["run_sd"], gain_sds["run_sd"]]) ** 2
    jump_var = rng.lognormal(-9, 4.5, (RUNS - 1, 1)) ** 2 * (noise_sd**2 + (4 * growth) ** 2)
    # The offset's share of a jump is the root of the least signal's.
    jumps = rng.normal(0, [0.5, 1] / np.sqrt(1 / jump_var + 1 / 25))
    effects = rng.normal(0, np.sqrt(ordinary), (RUNS, 2)) + np.vstack([[0, 0], jumps]).cumsum(axis=0)
    tail = rng.beta(1, 3)
    df = 1 / (tail + (1 - tail) / 200)
    misfit = abs(0.25 * rng.standard_cauchy())
    x = np.column_stack([np.tile(X, (RUNS, 1)), rng.normal(0, 3, RUNS)])
    # The line 1 + x is an offset of −1 and a gain of 4, the gain being 0 at the lowest standard and 1 at the highest.
    offset = rng.normal(-1, 0.1) + offset + effects[:, 0]
    gain = rng.normal(4, 0.1) * np.exp(gain / 4) * (1 + effects[:, 1] / 4)
    signal = gain[:, None] * (x + 2) / 4
    # The persistent errors are sized at the first run.
    errors = np.column_stack([np.tile(rng.normal(size=len(X)), (RUNS, 1)), rng.normal(size=RUNS)])
    sd = np.hypot(noise_sd, growth * signal)
    errors *= np.column_stack([np.tile(sd[0, :-1], (RUNS, 1)), sd[:, -1]])
    y = offset[:, None] + signal + sd * rng.standard_t(df, x.shape) + misfit * errors
    truth = {"noise_var": noise_sd**2, "noise_growth": growth, "noise_df": df, "misfit_ratio": misfit}
    return dc.Data.from_arrays(X, y[:, :-1], y[:, -1]), truth | gain_sds | times | {"x0": x[3, -1]}


def ranks(spec: dc.Spec, simulate, seed: int) -> dict[str, float]:
    data, truth = simulate(np.random.default_rng(seed))
    posterior = dc.calibrate(data, spec, draws=5 * DRAWS, tune=300, chains=2, seed=seed, progress=False).idata.posterior
    chosen = posterior.to_dataset().isel(unknown=3, part=1, line_part=1, missing_dims="ignore")
    draws = {name: chosen[name].to_numpy().ravel()[::10] for name in truth}
    return {name: np.nan if np.isnan(draws[name]).any() else (draws[name] < truth[name]).sum() for name in truth}


def run() -> pd.DataFrame:
    rows = []
    for model, spec, simulate in (("paper", PAPER, from_paper), ("adaptive", ADAPTIVE, from_adaptive)):
        found = []
        for seed in range(RECORDS[model]):
            try:
                found.append(ranks(spec, simulate, seed))
            except dc.DataError:
                found.append({})
        for name, column in pd.DataFrame(found).items():
            counts = np.bincount(column.dropna().astype(int) * BINS // (DRAWS + 1), minlength=BINS)
            rows.append(
                (model, name, counts.sum(), " ".join(map(str, counts)), f"{stats.chisquare(counts).pvalue:.2f}")
            )
    return pd.DataFrame(rows, columns=["model", "variable", "records", "ranks by tenth", "p"])
