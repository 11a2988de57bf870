"""``by_pymc_extras.py RECORD DRAWS SEED ...``: a custom state space as pymc-extras' guide writes one, under nutpie."""

import json
import sys
import time

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace.core.statespace import PyMCStateSpace

given, (draws, *seeds) = np.load(sys.argv[1]), map(int, sys.argv[2:])
VARIANCES = ["noise_var", "drift_var"]


class Paper(PyMCStateSpace):
    param_names = tuple(VARIANCES)
    state_names = shock_names = ("intercept", "linear", "quadratic")
    observed_states = tuple(f"standard {k}" for k in range(len(given["design"])))

    def make_symbolic_graph(self):
        noise_var, drift_var = (self.make_and_register_variable(name, shape=()) for name in VARIANCES)
        self.ssm["design"], self.ssm["transition"], self.ssm["selection"] = given["design"], np.eye(3), np.eye(3)
        self.ssm["obs_cov"], self.ssm["state_cov"] = noise_var * pt.eye(self.k_endog), drift_var * given["shape"]
        self.ssm["initial_state"] = np.ones(3)
        self.ssm["initial_state_cov"] = 100 * pt.eye(3) + drift_var * given["shape"]


space = Paper(k_endog=len(given["design"]), k_states=3, k_posdef=3, measurement_error=True, verbose=False)
with pm.Model() as model:
    pm.Uniform("drift_var", 0, pm.Uniform("noise_var", 0, float(given["bound"])))
    space.build_statespace_graph(given["y"])
compiled, rows = nutpie.compile_pymc_model(model, var_names=VARIANCES), []
for seed in seeds:
    start = time.perf_counter()
    trace = nutpie.sample(compiled, draws=draws, tune=2 * draws // 5, chains=2, seed=seed, progress_bar=False)
    seconds, posterior = time.perf_counter() - start, trace.posterior
    size = min(float(az.ess(posterior[name].to_numpy())) for name in VARIANCES)
    rows.append([seconds, size, *(float(posterior[name].mean()) for name in VARIANCES)])
print(json.dumps({"rows": rows}))
