"""``load``: a fit from a file of any format so far.

An older file is first migrated. Then the model is built from the outcomes and constants that the file holds, so no
later rule changes it. Curves and filters are worked out from the draws when they are needed. A static fit has no
draws, so its curves are fitted again to the standards that it used.
"""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import ALONE, Data
from dyncal_pymc.errors import DataError, printable
from dyncal_pymc.findings import raise_warnings
from dyncal_pymc.inference.several_instruments import member_paths
from dyncal_pymc.inference.static.static_fit import static
from dyncal_pymc.inference.two_stages import paths_of
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.results.fit_results import Estimate, FitResults
from dyncal_pymc.results.posterior import Posterior, WeightedDraws
from dyncal_pymc.results.update_history import Update, UpdateHistory
from dyncal_pymc.saving.file_format import (
    COMPACT_MARK,
    FORMAT,
    MARK,
    ONE_AT_A_TIME,
    About,
    about_of,
    arrays_of,
    check_unsaved_priors,
    constants_of,
    data_of,
    findings_of,
    spec_of,
    unknown_draws,
)
from dyncal_pymc.saving.migration import migrated
from dyncal_pymc.screening.screen import Screening, as_fitted
from dyncal_pymc.standardising.fleet import Fleet, fleet_of, spec_of_member
from dyncal_pymc.standardising.problem import UNITS_OF_UNKNOWNS, Problem, settled_problem

# The first bytes of every HDF5 file, and so of every netCDF 4 file.
SIGNATURE = b"\x89HDF"


def restore(path: str | os.PathLike[str]) -> tuple[FitResults, xr.DataTree | None]:
    """Return the fit in a file, and its ``idata`` if the file holds all of that."""
    path = Path(path).expanduser()
    _require_netcdf(path)
    try:
        # Given a path, HDF5 would refuse a file that another process has locked. A save never changes one in place.
        with (
            ONE_AT_A_TIME,
            path.open("rb") as file,
            xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree,
        ):
            _require_known_format(tree, path)
            contents = _contents(migrated(tree.load()))
            if contents.method == "static":
                contents = contents.flagged()
            has_idata = contents.method != "static" and tree.attrs["dyncal_whole"]
            idata = _arviz_groups(tree) if has_idata else None
    except DataError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(f"{printable(path)} is damaged or cut short. Restore a copy, or fit again.") from error
    raise_warnings(check_unsaved_priors(contents.spec))
    return contents, idata


def _not_a_fit(path: Path) -> DataError:
    return DataError(f"{printable(path)} is not a fit saved by dyncal-pymc. Give a file that fit.save or --save wrote.")


def _require_netcdf(path: Path) -> None:
    try:
        with path.open("rb") as file:
            start = file.read(len(SIGNATURE))
    except OSError as error:
        remedy = "Check the path."
        if isinstance(error, PermissionError):
            remedy = "Check that you may read it, and close any program that has it open."
        raise DataError(f"{printable(path)}: cannot be opened ({error.strerror}). {remedy}") from None
    if start != SIGNATURE:
        raise _not_a_fit(path)


def _require_known_format(tree: xr.DataTree, path: Path) -> None:
    if MARK not in tree.attrs:
        raise _not_a_fit(path)
    number = int(tree.attrs[MARK])
    if number > FORMAT:
        raise DataError(
            f"{printable(path)} has format {number}, and this release reads up to {FORMAT}. Upgrade dyncal-pymc."
        )


def _arviz_groups(tree: xr.DataTree) -> xr.DataTree:
    return xr.DataTree.from_dict({name: node.to_dataset() for name, node in tree.children.items() if name != "dyncal"})


def _contents(tree: xr.DataTree) -> FitResults:
    about = about_of(tree)
    if isinstance(about["options"]["weights"], dict):
        # JSON's keys are all text.
        about["options"]["weights"] = {float(x): weight for x, weight in about["options"]["weights"].items()}
    options = Options(**about["options"])
    spec = spec_of(tree)
    record = tree["dyncal"].to_dataset()
    data = data_of(record, about, spec)
    outcomes = pd.DataFrame({"status": about["status"], "used_sd": record["used_sd"].to_numpy()}, data.table.index)

    estimates: dict[str, Estimate] = {}
    fleet_variables = arrays_of(tree, "dyncal/together")
    if options.method == "static":
        for name, own in data.records.items():
            estimates[name], _ = static(own, spec, options, outcomes.loc[own.with_monitors(()).standards.index])
    else:
        problems = {name: _problem(data, spec, outcomes, about, name) for name in data.records}
        if ALONE in problems:
            estimates[ALONE] = _posterior(tree, data, problems[ALONE], about, options)
        else:
            estimates |= _posteriors_of_several(tree, fleet_of(data, spec, problems), fleet_variables, about, options)

    history = about["history"]
    return FitResults(
        data,
        spec,
        about["options"],
        findings_of(about["findings"]),
        estimates,
        fleet_variables,
        replace(UpdateHistory(**history), updates=[Update(**update) for update in history["updates"]]),
        saved_by=str(tree.attrs["dyncal_version"]),
        is_compact=COMPACT_MARK in tree.attrs,
        choice=about["choice"],
        reported=pd.DataFrame(arrays_of(tree, "dyncal/results") | about["results"]).set_index("first_row"),
    )


def _problem(data: Data, spec: Spec, outcomes: pd.DataFrame, about: About, name: str) -> Problem:
    """Return one instrument's problem as it was fitted."""
    constants = constants_of(about["instruments"][name]["constants"])
    if name != ALONE:
        spec = spec_of_member(data, spec, constants.time_unit)
    record = as_fitted(data.records[name], spec)
    of_record = [each for each in findings_of(about["findings"]) if each.stage == "record"]
    findings = [replace(each, instrument=ALONE) for each in of_record if each.instrument in (name, ALONE)]
    return settled_problem(Screening(record, spec, outcomes.loc[record.standards.index], findings=findings), constants)


# The draws.


def _declared(problem: Problem, names: Iterable[str]) -> list[str]:
    """Return the variables that this release's model has. The user's own priors may make any."""
    declared = {*problem.parameters, *problem.nuisances, *UNITS_OF_UNKNOWNS}
    return [name for name in names if name in declared or problem.spec.priors]


def _as_one_chain(variables: dict[str, FloatArray]) -> dict[str, FloatArray]:
    return {name: draws[None] for name, draws in variables.items()}


def _with_unknowns(
    tree: xr.DataTree, data: Data, problem: Problem, about: About, name: str
) -> tuple[Problem, FloatArray, list[str]]:
    """Return the problem with only the unknowns that have a value, their draws, and their flags."""
    saved = about["instruments"][name]
    x0 = unknown_draws(tree, data, name, saved["rows"], problem.units.x)
    problem = problem.keeping(np.isin(problem.rows, saved["rows"]))
    order = pd.Index(saved["rows"]).get_indexer(problem.rows)
    return problem, x0.take(order, axis=1), [saved["flags"][column] for column in order]


def _with_summarised(tree: xr.DataTree, posterior: Posterior, member: int = 0) -> Posterior:
    if COMPACT_MARK not in tree.attrs:
        return posterior
    is_summarised = arrays_of(tree, f"dyncal/unknowns_{member}")["is_summarised"].astype(bool)
    return replace(posterior, summarised=posterior.first_rows[is_summarised].tolist())


def _pool(tree: xr.DataTree, problem: Problem, options: Options) -> WeightedDraws | None:
    """Return the weighted draws that the next update goes on from, if there are any."""
    weights = arrays_of(tree, "dyncal/weights")
    if not weights:
        return None
    saved = arrays_of(tree, "dyncal/pool")
    variables = {name: saved[name] for name in _declared(problem, saved)}
    statistics = arrays_of(tree, "dyncal/pool_statistics")
    paths = paths_of(problem, _as_one_chain(variables), options)
    return WeightedDraws(variables, statistics, weights["log_weights"], paths, weights["chosen"])


def _posterior(tree: xr.DataTree, data: Data, problem: Problem, about: About, options: Options) -> Posterior:
    problem, x0, flags = _with_unknowns(tree, data, problem, about, ALONE)
    variables = {}
    for name in _declared(problem, about["variables"]):
        variables[name] = problem.scale_of(name).inward(tree["posterior"][name].to_numpy())
    given_standards_alone = arrays_of(tree, "dyncal/standards")
    if given_standards_alone:
        paths = paths_of(problem, variables, options, x0)
        standards_paths = paths_of(problem, _as_one_chain(given_standards_alone), options)
    else:
        paths = paths_of(problem, variables, options)
        standards_paths = paths
    statistics = arrays_of(tree, "sample_stats")
    posterior = Posterior(problem, variables, statistics, x0, paths, standards_paths, flags, about["diagnostics"])
    return _with_summarised(tree, replace(posterior, pool=_pool(tree, problem, options)))


def _posteriors_of_several(
    tree: xr.DataTree, fleet: Fleet, fleet_variables: dict[str, FloatArray], about: About, options: Options
) -> dict[str, Posterior]:
    statistics = arrays_of(tree, "sample_stats")
    posteriors = {}
    for member, (name, paths) in enumerate(member_paths(fleet, fleet_variables, options).items()):
        problem, x0, flags = _with_unknowns(tree, fleet.data, fleet.problems[name], about, name)
        variables = fleet.stack.own_share(fleet_variables, member) | arrays_of(tree, f"dyncal/pooling_{member}")
        posterior = Posterior(problem, variables, statistics, x0, paths, paths, flags, about["diagnostics"])
        posteriors[name] = _with_summarised(tree, posterior, member)
    return posteriors
