"""Measurements that docs/benchmarks.md quotes. Each module has a ``run`` that returns a table."""

from pathlib import Path

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
