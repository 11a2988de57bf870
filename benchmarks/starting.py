"""Whole commands in new processes, beside an import of PyMC."""

import compileall
import tempfile

import numpy as np
import pandas as pd

from benchmarks import ROOT, empty_caches, process_seconds
from benchmarks.drifting_lines import line

PLAIN_PYMC = """
import sys, dyncal_pymc as dc, pymc as pm
with dc.build_model(dc.read(sys.argv[1])):
    pm.sample(500, chains=2, random_seed=1, progressbar=False)
"""


def run() -> pd.DataFrame:
    # An install has its bytecode, which a checkout may lack.
    compileall.compile_dir(ROOT / "dyncal_pymc", quiet=1)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file, empty_caches() as environment:
        line(30).table.to_csv(file.name, index=False)
        dyncal = ("-m", "dyncal_pymc")
        calibrate = (*dyncal, "calibrate", file.name, "--seed", 1)
        # Each finds the caches as those before it have left them.
        commands = {
            "`dyncal --help`": (*dyncal, "--help"),
            "`dyncal read`": (*dyncal, "read", file.name),
            "`dyncal calibrate`, with empty caches": calibrate,
            "The same again": calibrate,
            "`pm.sample` on `build_model`, 2 × 500 draws, the first time": ("-c", PLAIN_PYMC, file.name),
            "The same again, in a new process": ("-c", PLAIN_PYMC, file.name),
        }
        seconds = {"`import pymc`": np.median([process_seconds("-c", "import pymc") for _ in range(5)])}
        seconds |= {name: process_seconds(*command, env=environment) for name, command in commands.items()}
    rows = [(name, f"{spent:.2f}", f"{spent / seconds['`import pymc`']:.1f}") for name, spent in seconds.items()]
    return pd.DataFrame(rows, columns=["process", "seconds", "ratio"])
