"""``Fit.save``: the draws as ArviZ has them, and what else a fit needs under the group ``dyncal``.

Nothing that is laid out by the filter's states is stored, since the parameters' draws give it again.
"""

import io
from collections.abc import Callable, Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.data.simulation import SimulatedData
from dyncal_pymc.data.table import Data
from dyncal_pymc.findings import caution, raise_warnings
from dyncal_pymc.io.writing import Target
from dyncal_pymc.model.spec import added_components
from dyncal_pymc.results.fit_results import REPORTED_PROB, FitResults
from dyncal_pymc.results.inference_data import holds_every_draw, lean_tree, tree_of_parameters
from dyncal_pymc.results.posterior import POOLING, Posterior
from dyncal_pymc.saving.compact import LEFT_OUT, packed_unknowns, rounded
from dyncal_pymc.saving.file_format import (
    COMPACT_MARK,
    FORMAT,
    MARK,
    TEXT_COLUMNS,
    about_array,
    check_unsaved_priors,
    run_columns,
    saved_zone,
    spec_json,
    statuses,
    stored_names,
)

type Groups = dict[str, Mapping[str, np.ndarray]]


def save(fit: FitResults, whole_idata: Callable[[], xr.DataTree], target: Target, compact: bool = False) -> None:
    """Write the file whole or not at all. ``whole_idata`` gives ``Fit.idata``, and is called only if that is needed."""
    fit.require_whole("Saving")

    # A static fit has no draws to leave out, and a fit from a compact file has lost them already.
    is_compact = (compact and fit.method != "static") or fit.is_compact
    is_lean = is_compact or _is_saved_lean(fit)
    groups = _standardised_draws(fit)
    if is_compact:
        tree = tree_of_parameters(fit)
        groups |= _compact_unknowns(fit)
    else:
        tree = lean_tree(fit.posterior("Saving")) if is_lean else whole_idata().copy()
    reported = fit.unknowns(REPORTED_PROB).drop(columns=["time", "instrument", "sample"], errors="ignore")
    tree["dyncal"] = xr.DataTree(_record(fit, reported.select_dtypes(exclude="number")))
    numbers = reported.select_dtypes("number").assign(first_row=fit.data.first_rows)
    tree["dyncal/results"] = xr.Dataset({name: ("result", numbers[name].to_numpy()) for name in numbers})
    for name, arrays in groups.items():
        tree[f"dyncal/{name}"] = _as_group(arrays)
    if is_compact:
        _make_compact(tree, fit)
    tree.attrs |= {
        MARK: FORMAT,
        "dyncal_version": version("dyncal-pymc"),
        "dyncal_spec": spec_json(fit.spec),
        "dyncal_whole": int(not is_lean),
    }
    if added_components(fit.spec):
        tree.attrs["dyncal_spec_class"] = type(fit.spec).__name__
    # HDF5 crashes the process if a write of its own fails, as on a full disk. So it writes to memory.
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf", encoding=_encoding(tree, is_compact))
    target.write(content.getvalue())
    raise_warnings(check_unsaved_priors(fit.spec))
    if is_compact and not fit.is_compact:
        raise_warnings([caution("compact", LEFT_OUT)])


def _compact_unknowns(fit: FitResults) -> Groups:
    posteriors = fit.posteriors("Saving").values()
    return {f"unknowns_{member}": packed_unknowns(posterior) for member, posterior in enumerate(posteriors)}


def _make_compact(tree: xr.DataTree, fit: FitResults) -> None:
    """Round the weights wherever they stand."""
    first = next(iter(fit.posteriors("Saving").values()))
    weights = [name for name, parameter in first.problem.parameters.items() if parameter.is_weight]
    for node in tree.subtree:
        for name in set(weights) & set(node.data_vars):
            draws = node.data_vars[name]
            node[name] = draws.copy(data=rounded(draws.to_numpy()))
    tree.attrs[COMPACT_MARK] = LEFT_OUT


def _is_saved_lean(fit: FitResults) -> bool:
    """Return whether to leave out the parts of ``idata`` that can be worked out again."""
    if fit.has_several or not isinstance(fit.estimate, Posterior):
        return False
    # A nightly update must not have to go through the whole record again for the sake of its file.
    return bool(fit.history.updates) or not holds_every_draw(fit.estimate)


def _encoding(tree: xr.DataTree, compressed: bool) -> dict[str, dict[Any, Any]]:
    """Every array of numbers has a checksum. Damage is then an error, and not a wrong number."""
    compression = {"zlib": True, "shuffle": True} if compressed else {}
    encoding: dict[str, dict[Any, Any]] = {}
    for node in tree.subtree:
        encoding[node.path] = {}
        for name, array in node.data_vars.items():
            if array.size and array.ndim and array.dtype.kind in "fiub":
                encoding[node.path][name] = {"fletcher32": True} | compression
    return encoding


# The table, and what goes into JSON.


def _plain_weights(weights: Any, table: pd.DataFrame) -> object:
    """Return a static fit's weights, as a name, a dict by level, or an array in the order of the table's rows."""
    if isinstance(weights, str | None):
        return weights
    if isinstance(weights, Mapping):
        return {float(x): float(weight) for x, weight in weights.items()}
    if isinstance(weights, pd.Series) and weights.index.sort_values().equals(table.index.sort_values()):
        weights = weights[table.index]
    return np.asarray(weights, dtype=float)


def _about_data(data: Data, time_type: str) -> dict[str, Any]:
    """Return what the table's columns of numbers leave out. ``time_type`` is the times' dtype, without any zone."""
    table = data.table
    places = None
    if data.places is not None:
        places = [text or None for text in data.places.reindex(table.index).fillna("")]
    return {
        "source": data.source,
        "notes": data.notes,
        "index": table.index.name,
        "columns": list(table),
        "places": places,
        "time_type": time_type,
        "zone": saved_zone(getattr(table.time.dtype, "tz", None)),
        **{name: table[name].tolist() for name in TEXT_COLUMNS if name in table},
        "timed": data.timed,
        "reading": asdict(data.reading),
        "held_out": data.decisions.held_out,
        "steps": data.decisions.steps,
        "update_starts": data.decisions.update_starts,
    }


def _about_fit(fit: FitResults) -> dict[str, Any]:
    """Return everything of a fit that is neither data nor draws."""
    about: dict[str, Any] = {
        "options": fit.options | {"weights": _plain_weights(fit.options["weights"], fit.data.table)},
        "choice": fit.choice,
        "diagnostics": fit.diagnostics,
        "findings": list(map(asdict, fit.findings)),
        "history": asdict(fit.history),
        "instruments": {},
    }
    if fit.method == "static":
        return about
    for name, posterior in fit.posteriors("Saving").items():
        about["instruments"][name] = {
            "rows": posterior.problem.rows,
            "flags": posterior.flags,
            "constants": posterior.problem.prior_constants._asdict(),
        }
    if not fit.has_several:
        about["variables"] = list(fit.posterior("Saving").variables)
    return about


def _record(fit: FitResults, reported_text: pd.DataFrame) -> xr.Dataset:
    """Return the group ``dyncal``: the table's numbers, and the JSON."""
    data = fit.data
    table = data.table.rename(columns=stored_names(data.table.columns)).reset_index(names="place")
    if isinstance(table.time.dtype, pd.DatetimeTZDtype):
        table["time"] = table.time.dt.tz_convert(None)
    outcomes = pd.concat(estimate.outcomes for estimate in fit.estimates.values())
    about = _about_data(data, str(table.time.dtype)) | _about_fit(fit)
    about |= {"status": statuses(data, outcomes, fit.history.held_back), "results": reported_text.to_dict("list")}
    if data.dated:
        table["time"] = table.time.astype("int64")

    arrays: dict[str, Any] = {name: ("row", np.asarray(table[name])) for name in table if name not in TEXT_COLUMNS}
    arrays |= run_columns(data.standards, data.table.index)
    arrays["used_sd"] = ("row", outcomes.used_sd.reindex(data.table.index).to_numpy())
    arrays["about"] = about_array(about)
    if isinstance(data, SimulatedData):
        arrays["true_x0"] = ("unknown", data.true_x0)
        arrays["true_coefficients"] = (("run", "term"), data.true_coefficients)
    return xr.Dataset(arrays)


# The draws that ``idata`` lacks.


def _as_group(arrays: Mapping[str, np.ndarray]) -> xr.DataTree:
    """Return arrays just as they are, each with dimensions of its own."""
    group = xr.Dataset()
    for name, array in arrays.items():
        group[name] = ([f"{name}_{axis}" for axis in range(array.ndim)], array)
    return xr.DataTree(group)


def _standardised_draws(fit: FitResults) -> Groups:
    if fit.method == "static":
        return {}
    return _draws_of_several(fit) if fit.has_several else _draws_of_one(fit.posterior("Saving"))


def _draws_of_one(posterior: Posterior) -> Groups:
    pool = posterior.carried
    groups: Groups = {}
    if posterior.is_joint:
        groups["standards"] = posterior.standards_paths.parameters
    elif pool.log_weights.any():
        groups["pool"] = pool.variables
        groups["pool_statistics"] = pool.statistics
        groups["weights"] = {"log_weights": pool.log_weights, "chosen": pool.chosen}
    return groups


def _draws_of_several(fit: FitResults) -> Groups:
    groups: Groups = {"together": dict(fit.fleet_variables)}
    for member, posterior in enumerate(fit.posteriors("Saving").values()):
        pooling = {name: draws for name, draws in posterior.variables.items() if name in POOLING}
        if pooling:
            groups[f"pooling_{member}"] = pooling
    return groups
