"""Other tools, to compare with. Those that hold back a package which we use run in environments of their own."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

from benchmarks import ROOT
from dyncal_pymc.standardising.problem import Problem

REQUIREMENTS = {
    # dynamax imports SciPy without requiring it.
    "by_dynamax": ["dynamax", "jax", "scipy"],
    "by_pymc_extras": ["pymc-extras", "nutpie"],
    "by_calibr8": ["calibr8"],
}


def matrices(problem: Problem) -> dict[str, np.ndarray]:
    """The standardised record with a row a run and NaN where a standard is missing, and the model's constants."""
    series = problem.series
    levels, level = np.unique(series.x, return_inverse=True)
    table = np.full((len(series.times), len(levels)), np.nan)
    table[series.step, level] = series.y
    readings = np.vander(series.x, 3, increasing=True)
    shape = np.linalg.inv(readings.T @ readings / len(table))
    return {"y": table, "design": np.vander(levels, 3, increasing=True), "shape": shape, "bound": problem.max_noise_var}


class Statsmodels(MLEModel):
    """A custom state space, as statsmodels' guide writes one."""

    def __init__(self, problem: Problem) -> None:
        given = matrices(problem)
        super().__init__(given["y"], k_states=3)
        self["design"], self["transition"], self["selection"] = given["design"], np.eye(3), np.eye(3)
        self.shape = given["shape"]

    def update(self, params: np.ndarray, **options: bool) -> None:
        noise_var, drift_var = super().update(params, **options)
        self["obs_cov"], self["state_cov"] = noise_var * np.eye(self.k_endog), drift_var * self.shape
        self.ssm.initialize_known(np.ones(3), 100 * np.eye(3) + drift_var * self.shape)


def command_for(name: str) -> list[Path]:
    """What runs the script ``name``. Its environment is made under .peers on first use."""
    python = (folder := ROOT / ".peers" / name) / "bin" / "python"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", "--without-pip", folder], check=True)
        subprocess.run(
            [sys.executable, "-m", "pip", "--python", python, "install", "-q", *REQUIREMENTS[name]], check=True
        )
        (folder / "ready").touch()
    return [python, Path(__file__).with_name(f"{name}.py")]


def apart(name: str, problem: Problem, *arguments: object) -> dict:
    """What the script ``name`` finds of the paper's model."""
    with tempfile.TemporaryDirectory() as work:
        np.savez(path := Path(work) / "record.npz", **matrices(problem))
        command = [*command_for(name), path, *map(str, arguments)]
        return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])
