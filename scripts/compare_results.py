"""Whether a change to the code has changed any result.

    PYTHONPATH=OLD_CHECKOUT python scripts/compare_results.py record before.json
    python scripts/compare_results.py record after.json
    python scripts/compare_results.py compare before.json after.json

It records log densities and tables for a wide spread of specs, methods and updates, all on simulated records and
through public names alone, so it runs on any release. Densities must agree to rounding. The tables of unknowns must
agree within the Monte Carlo error that their own draws imply.
"""

import json
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import dyncal_pymc as dc

LEVELS = np.array([0.0, 10, 25, 50, 75, 100])
DENSITY_TOLERANCE = 1e-7
# In widths of the 95% interval. The ends of 4,000 draws with heavy tails have a standard error of about 0.03.
TABLE_TOLERANCE = 0.15


def instrument(seed, runs=12, curve=lambda x: x / 50 - x**2 / 40_000):
    """A drifting curve with run effects and growing noise, read at LEVELS, with unknowns in and between the runs."""
    rng = np.random.default_rng(seed)
    gain = 1 + rng.normal(0, 0.002, runs).cumsum() + rng.normal(0, 0.003, runs)
    rows = []
    for run in range(runs):
        readings = [(run, x, x, "") for x in LEVELS]
        readings += [(run, np.nan, 40.0, "u"), (run + 0.4, np.nan, 70.0, "v"), (run + 0.4, np.nan, 70.0, "v")]
        for time, stated, x, sample in readings:
            signal = gain[run] * curve(x)
            rows.append((time, stated, 0.2 + signal + rng.normal(0, np.hypot(0.008, 0.004 * signal)), sample))
    return pd.DataFrame(rows, columns=["time", "x", "y", "sample"])


def cases():
    """By name: a table, the arguments of ``Spec``, and those of ``calibrate``."""
    even = instrument(1)
    ragged = even.drop(index=[1, 11, 12, 30]).assign(time=lambda table: table.time**1.2)
    line = instrument(2, curve=lambda x: x / 50)
    assay = instrument(3, curve=lambda x: 2 * x**1.5 / (x**1.5 + 30**1.5))
    stated = line.assign(y_sd=0.01, x_sd=np.where(line.x == 50, 0.3, np.nan))
    several = pd.concat([line.assign(instrument="A"), instrument(4, 5, lambda x: x / 5).assign(instrument="B")])
    five = dict.fromkeys(["free_drift", "run_effects", "growing_noise", "outliers", "standard_errors"], True)
    linear = {"curve": "linear"}
    return {
        "paper": (even, {}, {}),
        "paper, ragged": (ragged, {}, {}),
        "paper, uneven times": (even.assign(time=even.time**1.2), {"curve": "cubic"}, {}),
        "paper, filtered": (ragged, {}, {"smooth": False}),
        "paper, joint": (even, {}, {"method": "joint"}),
        "paper, sir": (ragged, {}, {"method": "sir"}),
        "paper, its own rule": (even[even["sample"] != "v"], {}, {"method": "sir", "x0_rule": "paper"}),
        "static": (even, {}, {"method": "static", "window": "bracketing"}),
        "origin": (line.assign(y=line.y - 0.2), {"curve": "origin"}, {}),
        "log axes": (line[line.x != 0], {"log_x": True, "log_y": True}, {}),
        "learnt prior": (even, {"x0_prior": "learnt"}, {}),
        "track": (even, {"track": "walk"}, {}),
        "no drift": (line, linear | {"drift": False}, {}),
        "stated sds": (stated, linear, {}),
        "run effects": (line, linear | {"run_effects": True}, {}),
        "jumps and a break": (line, linear | {"jumps": True, "breaks": [5.7]}, {}),
        "adaptive": (line, linear | five, {}),
        "adaptive, ragged": (ragged, five, {}),
        "adaptive, filtered": (line, linear | five, {"smooth": False}),
        "adaptive, joint": (line, linear | five, {"method": "joint"}),
        "adaptive 4pl": (assay, {"curve": "4pl"} | five, {}),
        "instruments": (several, linear, {}),
        "instruments, adaptive": (several, linear | five | {"jumps": True}, {}),
        "instruments, shared drift": (several, linear | {"shared_drift": True, "run_effects": True}, {}),
    }


def densities(data, spec):
    """The log density of ``build_model`` and its gradient, at seeded points near its start."""
    found = []
    for joint in (False, True):
        model = dc.build_model(data, spec, joint=joint)
        values = sorted(model.free_RVs, key=lambda variable: variable.name)
        density = model.compile_fn([model.logp(), model.dlogp(values)], mode="FAST_COMPILE")
        for seed in range(2):
            point = model.initial_point(0)
            for name, start in point.items():
                rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
                point[name] = start + rng.normal(0, 0.3, start.shape)
            value, gradient = density(point)
            found += [float(value), float(np.linalg.norm(gradient))]
    return found


def tables(data, spec, options):
    """What a fit, its prediction and its update give."""
    late = data.table.time > data.table.time.max() - 1.5
    fit = dc.calibrate(dc.read(data.table[~late]), spec, seed=1, progress=False, **options)
    found = {"fit": fit.unknowns(), "residuals": fit.residuals(), "budget": fit.budget()}
    found["coefficients"] = fit.coefficients()
    if options.get("x0_rule", "exact") == "exact":
        found["predict"] = fit.predict(data.table[late & data.table.x.isna()])
    if fit.method != "static":
        found["update"] = fit.update(data.table[late]).unknowns()
        found["monitor"] = fit.monitor().table
        found["forecast"] = fit.forecast(40, [0, 1, 5])
        found["limits"] = fit.limits(blank=1.0)
    if fit.method != "static" and not fit.instruments:
        found["design"] = fit.design((30, 60), available=LEVELS[1:]).table
    if spec.jumps:
        found["jumps"] = fit.jumps(0)
    found["variables"] = pd.DataFrame({"name": sorted(getattr(fit.idata, "posterior", {}))})
    return {name: table.reset_index(drop=True).to_dict("list") for name, table in found.items()}


def record(path, names):
    warnings.simplefilter("ignore")
    found = {}
    for name, (table, fields, options) in cases().items():
        if names and name not in names:
            continue
        print(name, flush=True)
        data = dc.read(table.reset_index(drop=True))
        spec = dc.Spec.paper(**fields)
        has_model = not options and not data.instruments
        found[name] = {"densities": densities(data, spec) if has_model else [], "tables": tables(data, spec, options)}
        path.write_text(json.dumps(found))


def table_difference(before, after):
    """The largest difference: in widths if the table has intervals, and else as a share of each column's size."""
    before, after = pd.DataFrame(before), pd.DataFrame(after)
    if list(before) != list(after) or len(before) != len(after):
        return np.inf
    if "lower" in before:
        ends = [name for name in ("estimate", "lower", "upper") if name in before]
        shares = (before[ends] - after[ends]).abs().div(before.upper - before.lower, axis=0)
        same_flags = "flag" not in before or before.flag.equals(after.flag)
        return shares.max().max() if same_flags else np.inf
    if "name" in before:
        return 0.0 if before.equals(after) else np.inf
    numbers = before.select_dtypes(float).columns
    return ((before[numbers] - after[numbers]).abs().max() / before[numbers].abs().max()).max()


def compare(before, after):
    rows = {}
    for name in after:
        old, new = np.array(before[name]["densities"]), np.array(after[name]["densities"])
        rows[name] = {"density": np.max(np.abs(new / old - 1), initial=0)}
        for kind, table in before[name]["tables"].items():
            rows[name][kind] = table_difference(table, after[name]["tables"][kind])
    differences = pd.DataFrame(rows).T
    print(differences.to_string(float_format="{:.1g}".format, na_rep=""))
    densities_agree = (differences.density < DENSITY_TOLERANCE).all()
    tables_agree = not (differences[["fit", "predict", "update", "variables"]] > TABLE_TOLERANCE).any().any()
    return densities_agree and tables_agree


if __name__ == "__main__":
    action, first, *others = sys.argv[1:]
    if action == "record":
        record(Path(first), others)
    elif not compare(json.loads(Path(first).read_text()), json.loads(Path(others[0]).read_text())):
        sys.exit("The results differ.")
