"""Simulated qPCR plates on which a third of a weak sample's wells do not amplify: the limit given, and not given."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import FEWER_DRAWS

RECORDS = 8
PLATES = 4
SAMPLES = 12
WELLS = 6
STANDARDS = np.repeat(10.0 ** np.arange(6), 3)
SLOPE = -3.4
# How the wells scatter: the weak samples' copies, the Cq of one copy, and the last cycle.
KINDS = {"even noise": (1.0, 38.0, 38.43), "noise grows": (1.0, 38.0, 38.52), "whole copies": (1.1, 37.0, 40.0)}


def _cq(kind: str, copies: np.ndarray, one_copy: float, rng: np.random.Generator) -> np.ndarray:
    sd = {"even noise": 1.0, "noise grows": np.hypot(0.2, 1.2 / copies**0.35), "whole copies": 0.2}[kind]
    if kind == "whole copies":
        copies = rng.poisson(copies)
    with np.errstate(divide="ignore"):
        return one_copy + SLOPE * np.log10(copies) + rng.normal(0, sd, len(copies))


def plates(kind: str, seed: int) -> pd.DataFrame:
    """The lowest standard is about as weak as the samples, so it loses wells too."""
    rng = np.random.default_rng(seed)
    weak, one_copy, last_cycle = KINDS[kind]
    copies = np.append(STANDARDS, np.full(SAMPLES * WELLS, weak))
    labels = [""] * len(STANDARDS) + [f"s{number}" for number in range(SAMPLES) for _ in range(WELLS)]
    tables = []
    for plate in range(PLATES):
        cq = _cq(kind, copies, one_copy + rng.normal(0, 0.1), rng)
        cells = np.where(cq > last_cycle, "Undetermined", cq.round(3).astype(str))
        tables.append(pd.DataFrame({"time": plate, "x": copies, "y": cells, "sample": labels}))
    table = pd.concat(tables, ignore_index=True)
    return table.assign(x=table.x.where(table["sample"] == ""))


def run() -> pd.DataFrame:
    line = {"curve": "linear", "log_x": True}
    methods = {
        "adaptive": {"spec": dc.Spec.adaptive(**line), **FEWER_DRAWS},
        "paper": {"spec": dc.Spec.paper(**line)},
        "static": {"spec": dc.Spec.paper(**line), "method": "static"},
    }
    rows = []
    for kind, (truth, _, last_cycle) in KINDS.items():
        tables = [plates(kind, seed) for seed in range(RECORDS)]
        undetected = np.mean([(table.y[table.x.isna()] == "Undetermined").mean() for table in tables])
        for limit in (f">{last_cycle}", None):
            row = {"wells": kind, "undetected": f"{undetected:.0%}", "limit": "given" if limit else "not given"}
            for name, options in methods.items():
                records = [dc.read(table, non_detect=limit or "none") for table in tables]
                found = pd.concat(dc.calibrate(data, **options, seed=1, progress=False).unknowns() for data in records)
                bias = np.exp(np.log(found.estimate / truth).mean()) - 1
                covered = ((found.lower <= truth) & (truth <= found.upper)).mean()
                row[name] = f"{bias:+.0%} ({covered:.0%})"
            rows.append(row)
    return pd.DataFrame(rows)
