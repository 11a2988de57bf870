"""``load``: a fit from a file of any format so far."""

import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.simulation import SimulatedData
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, Handled, printable, raise_warnings
from dyncal_pymc.fit import Fit
from dyncal_pymc.inference.methods import solve
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.reading_unknowns import paths_of
from dyncal_pymc.inference.several_instruments import member_paths
from dyncal_pymc.model.fleet import prepare_fleet
from dyncal_pymc.model.problem import PriorConstants, Problem, prepare
from dyncal_pymc.model.scaling import Scale, Units
from dyncal_pymc.model.spec import Spec, UnsavedPrior
from dyncal_pymc.model.stack import own_share
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.posterior import Posterior, WeightedDraws
from dyncal_pymc.results.several import Several
from dyncal_pymc.results.update_history import Update, UpdateHistory
from dyncal_pymc.saving.save import FORMAT, MARK, TEXT_COLUMNS, unsaved
from dyncal_pymc.statespace.linear_system import FilterState
from dyncal_pymc.statespace.walk_series import WalkPrior


def _data(record: xr.DataTree, about: dict[str, Any]) -> Data:
    columns = {
        name: pd.array(about[name], dtype="str") if name in TEXT_COLUMNS else record[name].to_numpy()
        for name in about["columns"]
    }
    table = pd.DataFrame(columns, pd.Index(record["place"].to_numpy(), name=about["index"]))
    table["time"] = table.time.astype(about["time_type"])
    if about["time_zone"] is not None:
        table["time"] = table.time.dt.tz_localize("UTC").dt.tz_convert(about["time_zone"])
    if "true_x0" not in record:
        places = None if about.get("places") is None else pd.Series(about["places"], table.index, dtype="str").dropna()
        return Data(table, about["source"], tuple(about["notes"]), places, about["timed"])
    truth: dict[str, Any] = {name: record[name].to_numpy() for name in ("true_x0", "true_coefficients")}
    return SimulatedData(table, about["source"], tuple(about["notes"]), **truth)


def _migrated(about: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had one instrument, no updates, and only the constants that a ``Spec`` can hold."""
    own = {"": {"rows": about["rows"], "flags": about["flags"], "settled": None}} if "rows" in about else {}
    untimed = any(note.startswith("There is no time column") for note in about["notes"])
    return about | {"timed": not untimed, "history": asdict(UpdateHistory()), "instruments": own}


def _settled(saved: dict[str, Any]) -> PriorConstants:
    arrays: dict[str, Any] = {name: np.array(saved[name]) for name in ("signal", "parts")}
    walk = WalkPrior(**{name: np.array(values) for name, values in saved["walk"].items()})
    units, logistic = Units(*map(Scale._make, saved["units"])), saved["logistic"] and tuple(saved["logistic"])
    return PriorConstants(**saved | arrays)._replace(walk=walk, units=units, logistic=logistic)


def _problem(data: Data, spec: Spec, about: dict[str, Any]) -> Problem:
    """The record under its saved constants, should the defaults have changed since."""
    if prior_constants := about["instruments"][""]["settled"]:
        return prepare(data, spec, _settled(prior_constants))
    constants = about["constants"]
    problem, saved = prepare(data, spec), replace(spec, **constants)
    now = replace(spec, **problem.constants)
    numbers = (name for name in constants if name != "time_unit")
    same = now.time_unit == saved.time_unit and all(
        np.allclose(getattr(now, name), getattr(saved, name), 1e-9, 0) for name in numbers
    )
    return problem if same else replace(prepare(data, saved), spec=spec)


def _arrays(tree: xr.DataTree, group: str) -> dict[str, np.ndarray]:
    """A group's arrays, or none if the file lacks it."""
    held = tree[group].data_vars if f"/{group}" in tree.groups else {}
    return {str(name): np.ascontiguousarray(values.to_numpy()) for name, values in held.items()}


def _reported(
    tree: xr.DataTree, problem: Problem, saved: dict[str, Any], among: Any
) -> tuple[Problem, FloatArray, list[str]]:
    """The unknowns that have a value, with their draws and flags. ``among`` places them in the file's ``x0``."""
    problem, posterior = problem.keeping(np.isin(problem.rows, saved["rows"])), tree["posterior"]
    x0: FloatArray = np.empty((posterior.sizes["chain"] * posterior.sizes["draw"], 0))
    if len(problem.rows):
        x0 = problem.units.x.inward(posterior["x0"].to_numpy().reshape(len(x0), -1)[:, among[problem.rows]])
    flags = dict(zip(saved["rows"], saved["flags"], strict=True))
    return problem, x0, [flags[row] for row in problem.rows]


def _draws(tree: xr.DataTree, problem: Problem, about: dict[str, Any], options: Options) -> Posterior:
    problem, x0, flags = _reported(tree, problem, about["instruments"][""], problem.data.unknowns.index)
    variables = {name: problem.units.inward(name, tree["posterior"][name].to_numpy()) for name in about["variables"]}
    standards = _arrays(tree, "dyncal/standards")
    paths = alone = paths_of(problem, variables, options, x0 if standards else None)
    if standards:
        alone = paths_of(problem, {name: values[None] for name, values in standards.items()}, options)
    draws = Posterior(problem, variables, _arrays(tree, "sample_stats"), x0, paths, alone, flags, about["diagnostics"])
    if not (filters := _arrays(tree, "dyncal/filters")):
        return draws
    if not (weights := _arrays(tree, "dyncal/weights")):
        return replace(draws, pool=draws.equally_weighted(FilterState(**filters)))
    sampled = _arrays(tree, "dyncal/pool"), _arrays(tree, "dyncal/pool_statistics")
    return replace(
        draws, pool=WeightedDraws(*sampled, weights["log_weights"], FilterState(**filters), weights["chosen"])
    )


def _several(tree: xr.DataTree, data: Data, spec: Spec, about: dict[str, Any], options: Options) -> Several:
    saved, variables, statistics = about["instruments"], _arrays(tree, "dyncal/together"), _arrays(tree, "sample_stats")
    fleet = prepare_fleet(data, spec, {name: _settled(own["settled"]) for name, own in saved.items()})
    several, members = Several(data, {}, variables, statistics, about["diagnostics"]), {}
    for k, (name, paths) in enumerate(member_paths(fleet, variables, options).items()):
        problem, x0, flags = _reported(tree, fleet.problems[name], saved[name], several.rows_of(name))
        own = own_share(fleet.stack, variables, k) | _arrays(tree, f"dyncal/pooling_{k}")
        members[name] = Posterior(problem, own, statistics, x0, paths, paths, flags, about["diagnostics"])
    return replace(several, members=members)


def _restore(tree: xr.DataTree) -> Fit:
    about, stated = json.loads(tree["dyncal/about"].to_numpy().tobytes()), json.loads(tree.attrs["dyncal_spec"])
    about = _migrated(about) if tree.attrs[MARK] == 1 else about
    if isinstance(weights := about["options"]["weights"], dict):
        about["options"]["weights"] = {float(x): weight for x, weight in weights.items()}
    spec = Spec(**stated | {"priors": {name: UnsavedPrior(name) for name in stated["priors"]}})
    data, options = _data(tree["dyncal"], about), Options(**about["options"])  # type: ignore[arg-type]
    warnings = [
        Handled(text) if handled else text for text, handled in zip(about["warnings"], about["handled"], strict=True)
    ]
    history = UpdateHistory(**about["history"] | {"updates": [Update(**each) for each in about["history"]["updates"]]})
    if options.method == "static":
        return Fit(data, spec, about["options"], warnings, solve(data, spec, options, Progress(False))[0], history)
    found: Several | Posterior
    if len(data.instruments) > 1:
        found = _several(tree, data, spec, about, options)
    else:
        found = _draws(tree, _problem(data, spec, about), about, options)
    fit = Fit(data, spec, about["options"], warnings, found, history)
    if tree.attrs["dyncal_whole"]:
        fit.idata = xr.DataTree.from_dict(
            {name: node.to_dataset() for name, node in tree.children.items() if name != "dyncal"}
        )
    return fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Restore a fit that ``Fit.save`` wrote, in this release or an earlier one.

    Raises:
        DataError: The file is damaged, is not a saved fit, or comes from a later release.
    """
    name, damaged = printable(path := Path(path).expanduser()), "is damaged or cut short. Restore a copy, or fit again."
    try:
        with path.open("rb") as file:
            is_netcdf = file.read(4) == b"\x89HDF"
    except OSError as error:
        raise DataError(f"{name}: cannot be opened ({error.strerror}). Check the path.") from None
    foreign = DataError(f"{name} is not a fit saved by dyncal-pymc. Give a file that fit.save or --save wrote.")
    if not is_netcdf:
        raise foreign
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            if MARK not in tree.attrs:
                raise foreign
            if (found := int(tree.attrs[MARK])) > FORMAT:
                raise DataError(
                    f"{name} has format {found}, and this release reads up to {FORMAT}. Upgrade dyncal-pymc."
                )
            fit = _restore(tree.load())
            fit._saved_by = str(tree.attrs["dyncal_version"])
    except DataError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(f"{name} {damaged}") from error
    raise_warnings(unsaved(list(fit.spec.priors)))
    return fit
