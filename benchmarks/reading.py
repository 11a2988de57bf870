"""A simulated CSV file with dates, read by us and by pandas: time, and peak memory above that of the imports."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

SCRIPT = """
import io, re, sys, time, pandas as pd, dyncal_pymc as dc
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
read = dc.read if sys.argv[2] == "dc.read" else lambda path: pd.read_csv(path, parse_dates=["time"])
read(io.StringIO("time,x,y\\n2020-01-01,1,2"))
before, start = peak(), time.perf_counter()
read(sys.argv[1])
print(time.perf_counter() - start, peak() - before)
"""


def write(path: Path, rows: int) -> None:
    rng, x = np.random.default_rng(1), np.resize([0, 25, 50, 75.5, np.nan], rows)
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(rows), "min")
    sample = np.where(np.isnan(x), np.char.add("u", np.arange(rows).astype(str)), "")
    y = (np.nan_to_num(x, nan=40) + rng.normal(size=rows)).round(5)
    pd.DataFrame({"time": time, "x": x, "y": y, "sample": sample}).to_csv(path, index=False)


def run() -> pd.DataFrame:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            write(path := Path(folder) / "rows.csv", rows)
            for reader in ("pandas.read_csv", "dc.read"):
                runs = [subprocess.check_output([sys.executable, "-c", SCRIPT, path, reader]).split() for _ in range(3)]
                found[reader, f"{rows:,}"] = np.median(np.array(runs, dtype=float), axis=0)
    table = pd.DataFrame(found, ["seconds", "MB"]).T.rename_axis(["reader", "rows"])
    table["time over pandas"] = table.seconds / table.seconds["pandas.read_csv"]
    growth = table[["seconds", "MB"]] / table.xs("100,000", level="rows")[["seconds", "MB"]]
    return table.assign(**{"time growth": growth.seconds, "memory growth": growth.MB}).round(2).reset_index()
