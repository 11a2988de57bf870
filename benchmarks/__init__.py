"""Measurements that docs/benchmarks.md quotes. Each module has a ``run`` that returns a table."""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def real(name: str) -> Path:
    """A real record's path. Without it, the benchmark is skipped."""
    if not (path := DATA / name).exists():
        raise FileNotFoundError(f"{name} is not in ../shared/data")
    return path


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
