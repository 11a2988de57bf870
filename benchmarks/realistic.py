"""The default fit, and others with the true curve, on simulated laboratories that follow none of our models.

``python -m benchmarks.realistic --records 300 --seed 0 --rows rows.csv`` also writes a row for each unknown and
method, as each record is done. ``LabScenario().simulate(seed)`` makes the record of any row again.
"""

import argparse
import time
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import markdown
from dyncal_pymc.data.laboratory.scenario import LabRecord, LabScenario
from dyncal_pymc.studies.workers import run_tasks

METHODS = {
    "default": {},
    "true curve": {},
    "static pooled": {"method": "static"},
    "static per run": {"method": "static", "window": "per_run"},
    "static bracketing": {"method": "static", "window": "bracketing"},
}
RESULTS = ["estimate", "sd", "lower", "upper", "flag"]
NO_RESULT = dict.fromkeys(RESULTS, np.nan) | {"flag": "", "r_hat": np.nan, "warnings": ""}
RECORDS = 300
SAMPLER_WARNINGS = "r_hat|effective_size|divergences"


def true_spec(record: LabRecord) -> dc.Spec:
    return dc.Spec(record.curve, log_x=record.log_axes, log_y=record.log_axes)


def fitted(record: LabRecord, method: str, seed: int) -> dict[str, object]:
    """The columns that one method adds to a record's rows."""
    spec = dc.Spec() if method == "default" else true_spec(record)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dc.CalibrationWarning)
            fit = dc.calibrate(record, spec, seed=seed, progress=False, **METHODS[method])
        table = fit.unknowns()
    except dc.DataError as error:
        return NO_RESULT | {"error": f"refused: {error}"}
    except Exception:
        return NO_RESULT | {"error": traceback.format_exc(limit=-3)}
    of_fit = {
        "r_hat": fit.diagnostics.get("r_hat", np.nan),
        "warnings": " ".join(each.code for each in fit.findings),
        "error": "",
    }
    of_fit["spec"] = repr(fit.spec)
    return {name: table[name].to_numpy() for name in RESULTS} | of_fit


def record_rows(methods: Sequence[str], seed: int) -> pd.DataFrame:
    record = LabScenario().simulate(seed)
    known = {"seed": seed, **asdict(record.scenario), "curve": record.curve}
    known |= {"sample": record.unknowns["sample"].to_numpy(), "n": record.unknowns.n.to_numpy()}
    known |= {"between_runs": record.between_runs, "clipped": record.clipped}
    known |= {"truth": record.true_x0, "known_width": record.known_width}
    tables = []
    found: dict[str, object] = {}
    for method in methods:
        start = time.perf_counter()
        # Where the default chose the true curve, the same seed would only repeat its fit.
        if method != "true curve" or found.get("spec") != repr(true_spec(record)):
            found = fitted(record, method, seed)
        tables.append(pd.DataFrame({"method": method} | known | found | {"seconds": time.perf_counter() - start}))
    return pd.concat(tables)


def all_rows(seeds: range, methods: Sequence[str], workers: int = 2, path: Path | None = None) -> pd.DataFrame:
    tables: list[pd.DataFrame] = []
    for table in run_tasks(partial(record_rows, methods), seeds, workers, None):
        if path is not None:
            table.to_csv(path, mode="a" if tables else "w", header=not tables, index=False)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def figures(rows: pd.DataFrame) -> dict[str, object]:
    """Coverage, gross misses and width are those of the rows with no flag. A refused record counts as flagged."""
    flag = rows.flag.fillna("")
    error = rows.error.fillna("")
    unflagged = rows[(flag == "") & (error == "")]
    width = unflagged.upper - unflagged.lower
    miss = np.maximum(unflagged.lower - unflagged.truth, unflagged.truth - unflagged.upper)
    has_doubt = (flag.str.replace("extrapolated", "").str.strip() != "") | (error != "")
    refused = error.str.startswith("refused")
    # An interval of no width has missed already, and would make the geometric mean zero.
    ratios = width / unflagged.known_width
    width_ratio = np.exp(np.log(ratios[ratios > 0]).mean())
    over_true = width / unflagged.true_width
    return {
        "records": rows.seed.nunique(),
        "unflagged rows": len(unflagged),
        "cover": f"{(miss <= 0).mean():.1%}",
        "miss by over a width": f"{(miss > width).mean():.1%}",
        "flagged": f"{has_doubt[~rows.clipped].mean():.1%}",
        "width over known": f"{width_ratio:.2f}",
        "width over true curve's": f"{np.exp(np.log(over_true[over_true > 0]).mean()):.2f}",
        "refused": rows.seed[refused].nunique(),
        "tracebacks": rows.seed[(error != "") & ~refused].nunique(),
        "sampler warnings": rows.seed[rows.warnings.fillna("").str.contains(SAMPLER_WARNINGS)].nunique(),
        "worst R-hat": f"{rows.r_hat.max():.3f}" if rows.r_hat.notna().any() else "",
    }


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Every method overall, and the first within each kind of record."""
    of_true = rows[(rows.method == "true curve") & (rows.flag == "")]
    rows = rows.merge(of_true[["seed", "sample"]].assign(true_width=of_true.upper - of_true.lower), how="left")
    methods = [method for method in METHODS if method in set(rows.method)]
    lines = [{"method": method, "among": "all"} | figures(rows[rows.method == method]) for method in methods]
    first = rows[rows.method == methods[0]]
    first = first.assign(lone=first.runs == 1)
    for factor in ("response", "design", "noise", "drift", "checks", "lone"):
        for kind, own in first.groupby(factor):
            lines.append({"method": methods[0], "among": f"{factor}: {kind}"} | figures(own))
    return pd.DataFrame(lines)


def run() -> pd.DataFrame:
    return summary(all_rows(range(RECORDS), list(METHODS)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=RECORDS)
    parser.add_argument("--seed", type=int, default=0, help="The first record's seed. The others' follow it.")
    parser.add_argument("--rows", type=Path, help="Write each unknown's row to this CSV file.")
    parser.add_argument("--method", action="append", choices=METHODS, help="Only this method. May be repeated.")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.records)
    print(markdown(summary(all_rows(seeds, given.method or list(METHODS), given.workers, given.rows))))


if __name__ == "__main__":
    main()
