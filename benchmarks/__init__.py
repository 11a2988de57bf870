"""Measurements that docs/reference/benchmarks.md quotes. Each module has a ``run`` that returns a table."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import dyncal_pymc as dc

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
RUNS = 1000
# For the benchmarks that fit the adaptive model to many real records.
FEWER_DRAWS = {"draws": 500, "chains": 2}

# A process inherits its parent's peak, so a small one stands between this and the one that is measured.
LAUNCHER = """
import resource, subprocess, sys
said = subprocess.run([sys.executable, *sys.argv[1:]], check=True, capture_output=True, text=True).stdout
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, said[-100:])
"""


def real(name: str) -> Path:
    """A real record's path. Without it, the benchmark is skipped."""
    if not (path := DATA / name).exists():
        raise FileNotFoundError(f"{name} is not in ../shared/data")
    return path


def record(runs: int = RUNS, missing: float = 0.0) -> dc.Data:
    """Simulated runs of five standards, a share of them missing, with one unknown in the middle."""
    table = dc.simulate(runs, x0=np.where(np.arange(runs) == runs // 2, 40, np.nan), seed=1).table
    lost = (np.random.default_rng(1).random(len(table)) < missing) & table.x.notna()
    # Every run keeps its first standard, so that the peers' even grid of times holds.
    return dc.read(table[~lost | (table.x == 0)])


def best(work: Callable[[], object], number: int = 1, repeat: int = 7) -> float:
    """The seconds that a warm call takes, at best."""
    work()
    return min(timeit.repeat(work, number=number, repeat=repeat)) / number


def process_seconds(*arguments: object, **options: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, **options)
    return time.perf_counter() - start


@contextmanager
def empty_caches() -> Iterator[dict[str, str]]:
    """The environment of processes that begin with nothing compiled."""
    with tempfile.TemporaryDirectory() as folder:
        yield os.environ | {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/graphs"}


def peak_gigabytes(*arguments: object) -> tuple[float, str]:
    """The peak memory of a new Python process, and the end of what it printed."""
    command = [sys.executable, "-c", LAUNCHER, *map(str, arguments)]
    peak, _, said = subprocess.check_output(command, text=True).partition(" ")
    return int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9, said


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
