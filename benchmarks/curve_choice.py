"""The curve that the default chooses for each real record, against the best that could be chosen with hindsight."""

import time

import numpy as np
import pandas as pd
from scipy import stats

import dyncal_pymc as dc
from benchmarks import FEWER_DRAWS, best, real
from benchmarks.between_runs import RECORDS
from dyncal_pymc.standardising.curve_choice import choose_curve

OTHER_RECORDS = {"icos_pco2_mv": "CO2, raw", "elisatools_plates": "ELISA", "nist_linewidth": "line width"}
PLAIN = {name: dc.Spec(name) for name in ("origin", "linear", "quadratic", "cubic", "4pl")}
ON_LOGS = {f"log-log {name}": dc.Spec(name, log_x=True, log_y=True) for name in ("linear", "quadratic")}
BY_HAND = PLAIN | ON_LOGS | {"4pl on log y": dc.Spec("4pl", log_y=True)}


def score(data: dc.Data, spec: dc.Spec) -> float:
    """The mean interval score with every other run hidden. Blanks do not count, since a log axis has none."""
    method = {"spec": spec, **FEWER_DRAWS}
    try:
        found = dc.validate(data, {"model": method}, leave_out="run", static=False, seed=1, progress=False).readings
    except dc.DataError:
        return np.inf
    return found.score[found.x != 0].mean()


def measure(data: dc.Data) -> dict[str, object]:
    chosen = choose_curve(data, dc.Spec()).spec
    # The radiometer's values differ a little from run to run, but it has two standards.
    levels = data.standards.groupby("run").x.nunique().max()
    scores = {name: score(data, spec) for name, spec in BY_HAND.items() if spec.family.levels_needed <= levels}
    winner = min(scores, key=scores.get)
    start = time.perf_counter()
    flags = dc.calibrate(data, seed=1, progress=False).unknowns().flag
    seconds = time.perf_counter() - start
    return {
        "chosen": "log-log " * chosen.log_x + chosen.curve,
        "best by hand": winner,
        "score over the best": score(data, dc.Spec()) / scores[winner],
        "unknowns": len(flags),
        "extrapolated": flags.str.contains("extrapolated").sum(),
        "other flags": (flags.str.replace("extrapolated", "").str.strip() != "").sum(),
        "fit, s": f"{seconds:.1f}",
        "choice, s": f"{best(lambda: choose_curve(data, dc.Spec()), repeat=3):.2f}",
    }


def run() -> pd.DataFrame:
    rows = {heading: measure(dc.read(real(f"{name}.csv"))) for name, heading in (RECORDS | OTHER_RECORDS).items()}
    ratios = [row["score over the best"] for row in rows.values()]
    rows["all"] = dict.fromkeys(rows["CO2"], "") | {"score over the best": stats.gmean(ratios)}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table["score over the best"] = table["score over the best"].map("{:.2f}".format)
    return table.reset_index(names="record")
