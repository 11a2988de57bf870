"""``Fit.save``: the draws as ArviZ has them, and what else a fit needs under the group ``dyncal``."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.data.simulation import SimulatedData
from dyncal_pymc.errors import Handled, listed, raise_warnings
from dyncal_pymc.io.table_writer import check_target, replacing
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results.answer import Answer
from dyncal_pymc.results.inference_data import fits_whole, lean_tree
from dyncal_pymc.results.outcome import Outcome
from dyncal_pymc.results.posterior import POOLING, Posterior
from dyncal_pymc.results.several import Several, members_of
from dyncal_pymc.statespace.walk_series import WalkPrior

FORMAT = 2
MARK = "dyncal_format"
TEXT_COLUMNS = ("sample", "run", "instrument")


def _plain(value: Any) -> Any:
    """What JSON has no type for."""
    if isinstance(value, pd.Timedelta | pd.Timestamp):
        return value.isoformat()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, WalkPrior):
        return asdict(value)
    raise TypeError(f"{type(value).__name__} cannot be saved")


def spec_json(spec: Spec) -> str:
    """Every field, with the names of any priors of the user's."""
    return json.dumps(
        {f.name: getattr(spec, f.name) for f in fields(spec)} | {"priors": list(spec.priors)}, default=_plain
    )


def _options(fit: Outcome) -> dict[str, Any]:
    weights, table = fit.options["weights"], fit.data.table
    if isinstance(weights, Mapping):
        return fit.options | {"weights": {float(x): float(weight) for x, weight in weights.items()}}
    if isinstance(weights, pd.Series) and weights.index.sort_values().equals(table.index.sort_values()):
        weights = weights[table.index]
    return fit.options | {"weights": weights if isinstance(weights, str | None) else np.asarray(weights, dtype=float)}


def _record(fit: Outcome) -> xr.Dataset:
    """The table, and as JSON everything else that is not draws. JSON holds any text, which netCDF does not."""
    data, answer = fit.data, fit._found
    table, zone = data.table.reset_index(names="place"), None
    if isinstance(table.time.dtype, pd.DatetimeTZDtype):
        zone, table["time"] = str(table.time.dt.tz), table.time.dt.tz_convert(None)
    about = {"source": data.source, "notes": data.notes, "index": data.table.index.name, "columns": list(data.table)}
    about["places"] = (
        None if data.places is None else [text or None for text in data.places.reindex(data.table.index).fillna("")]
    )
    about |= {"time_type": str(table.time.dtype), "time_zone": zone}
    about |= {name: table.pop(name).tolist() for name in TEXT_COLUMNS if name in table}
    about |= {"options": _options(fit), "constants": fit.constants, "diagnostics": fit.diagnostics}
    about |= {"warnings": fit.warnings, "handled": [isinstance(warning, Handled) for warning in fit.warnings]}
    about |= {"timed": data.timed, "history": asdict(fit._history)}
    about["instruments"] = {
        name: {"rows": each.problem.rows, "flags": each.flags, "settled": each.problem.prior_constants._asdict()}
        for name, each in members_of(answer).items()
        if isinstance(each, Posterior)
    }
    if isinstance(answer, Posterior):
        about["variables"] = list(answer.variables)
    columns = {
        name: ("row", np.asarray(column.astype("int64") if data.dated and name == "time" else column))
        for name, column in table.items()
    }
    columns["about"] = ("byte", np.frombuffer(json.dumps(about, default=_plain).encode(), dtype=np.uint8))
    truth = {}
    if isinstance(data, SimulatedData):
        truth = {"true_x0": ("unknown", data.true_x0), "true_coefficients": (("run", "term"), data.true_coefficients)}
    return xr.Dataset(columns | truth)


def unsaved(names: list[str]) -> list[str]:
    return [
        f"Your own priors ({listed(names, 20)}) are code, which a saved fit cannot hold. It keeps every result, "
        "but to fit or build its model again, give a Spec with those priors."
    ] * bool(names)


def _group(arrays: Mapping[str, np.ndarray]) -> xr.DataTree:
    """Arrays just as they are."""
    return xr.DataTree(
        xr.Dataset({name: ([f"{name}_{axis}" for axis in range(v.ndim)], v) for name, v in arrays.items()})
    )


def _workings(found: Answer | Several) -> dict[str, Mapping[str, np.ndarray]]:
    """The standardised draws that ``idata`` lacks."""
    if isinstance(found, Several):
        members = [each for each in found.members.values() if isinstance(each, Posterior)]
        pooling = [{name: v for name, v in each.variables.items() if name in POOLING} for each in members]
        return {"together": found.variables} | {f"pooling_{k}": own for k, own in enumerate(pooling) if own}
    if not isinstance(found, Posterior):
        return {}
    pool, groups = found.carried, dict[str, Mapping[str, np.ndarray]]()
    # The factors' upper triangles are never read.
    groups["filters"] = {"mean": pool.ends.mean, "factors": np.tril(pool.ends.factors)}
    if found.standards_paths is not found.paths:
        groups["standards"] = found.standards_paths.parameters
    elif pool.log_weights.any():
        groups |= {"pool": pool.variables, "pool_statistics": pool.statistics}
        groups["weights"] = {"log_weights": pool.log_weights, "chosen": pool.chosen}
    return groups


def save(fit: Outcome, path: str | os.PathLike[str]) -> None:
    fit._require_whole("Saving")
    check_target(path := Path(path).expanduser())
    found = fit._found
    # A nightly update must not have to go through the whole record again for the sake of its file.
    lean = isinstance(found, Posterior) and (bool(fit.updates) or not fits_whole(found))
    tree = lean_tree(found) if lean and isinstance(found, Posterior) else fit.idata.copy()
    tree["dyncal"] = xr.DataTree(_record(fit))
    for name, arrays in _workings(found).items():
        tree[f"dyncal/{name}"] = _group(arrays)
    tree.attrs |= {
        MARK: FORMAT,
        "dyncal_version": version("dyncal-pymc"),
        "dyncal_spec": spec_json(fit.spec),
        "dyncal_whole": int(not lean),
    }
    # Checksums make damage an error, and not a wrong number.
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, v in node.data_vars.items()
            if v.size and v.ndim and v.dtype.kind in "fiub"
        }
        for node in tree.subtree
    }
    with replacing(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf", encoding=encoding)
    raise_warnings(unsaved(list(fit.spec.priors)))
