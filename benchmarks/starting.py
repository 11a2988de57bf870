"""Whole commands in new processes, beside an import of PyMC."""

import compileall
import subprocess
import sys
import time

import numpy as np
import pandas as pd

from benchmarks import ROOT, empty_caches, process_seconds, real


def cold(*arguments: object) -> float:
    with empty_caches() as empty:
        start = time.perf_counter()
        done = subprocess.run([sys.executable, *map(str, arguments)], env=empty, check=True, capture_output=True)
        assert b"Compiling" in done.stderr
        return time.perf_counter() - start


def run() -> pd.DataFrame:
    # An install has its bytecode, which a checkout may lack.
    compileall.compile_dir(ROOT / "dyncal_pymc", quiet=1)
    dyncal, path = ("-m", "dyncal_pymc"), real("icos_pco2_ppm.csv")
    commands = {
        "`import pymc`": ("-c", "import pymc"),
        "`import pandas`": ("-c", "import pandas"),
        "`dyncal --help`": (*dyncal, "--help"),
        "`dyncal read`": (*dyncal, "read", path),
        "`dyncal calibrate`": (*dyncal, "calibrate", path, "--model", "paper"),
    }
    rounds = [[process_seconds(*command) for command in commands.values()] for _ in range(8)]
    seconds = dict(zip(commands, np.median(rounds[1:], axis=0), strict=True))
    seconds["The same, with empty caches"] = np.median([cold(*commands["`dyncal calibrate`"]) for _ in range(3)])
    rows = [(name, f"{spent:.2f}", f"{spent / seconds['`import pymc`']:.2f}") for name, spent in seconds.items()]
    return pd.DataFrame(rows, columns=["process", "seconds", "ratio"])
