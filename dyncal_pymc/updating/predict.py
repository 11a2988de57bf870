"""``Fit.predict``: new unknowns read on the draws that a fit already has. An update reads them in the same way.

The new readings are joined to the fit's standards. Nothing is sampled, and the fit does not change.

Each draw of the instrument's parameters gets a new path of the curve, and each unknown is drawn on that path. A fit
keeps every draw's Kalman filter as it stood after the last standard. If all the new unknowns come later than that, the
paths start there, and the work does not grow with the length of the record.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.data.joining import Joined, join
from dyncal_pymc.data.table import ALONE, Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.findings import Finding, by_instrument
from dyncal_pymc.inference.several_instruments import member_paths
from dyncal_pymc.inference.static.static_fit import static
from dyncal_pymc.inference.two_stages import read_on
from dyncal_pymc.inversion.curve_paths import CurvePaths, block_size
from dyncal_pymc.inversion.no_root import no_root_warning
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_results import Estimate, FitResults
from dyncal_pymc.results.posterior import POOLING, Posterior
from dyncal_pymc.results.update_history import UpdateHistory
from dyncal_pymc.standardising.fleet import Fleet, prepare_fleet
from dyncal_pymc.standardising.problem import Problem, prepare


def _recent_paths(posterior: Posterior, problem: Problem, whole: CurvePaths) -> CurvePaths | None:
    """Paths that start where the fit's filters stand, if no unknown lies before that."""
    before = posterior.standards_paths.state_space
    last = int(before.step[-1])
    unknowns = problem.unknowns
    if problem.among_others:
        return None
    if (unknowns.time < before.times[last]).any() or (unknowns.run < before.runs[last]).any():
        return None
    is_new = ~np.isin(whole.state_space.row, before.row)
    parameters = dict(whole.global_draws)
    for name in whole.state_space.by_reading:
        parameters[name] = whole.parameters[name][:, is_new]
    parameters |= {name: whole.parameters[name] for name in whole.state_space.by_calibration}
    recent = whole.state_space.stretch(is_new, last)
    block = block_size(recent, len(unknowns.readings.y), len(whole))
    return CurvePaths(recent, parameters, whole.smooth, whole.seed, block)


def read_new_unknowns(
    posterior: Posterior, problem: Problem, whole: CurvePaths, chosen: IntArray, seed: int, progress: Progress
) -> Posterior:
    """Return the unknowns of ``problem`` on the paths ``whole``, whose draws are ``chosen`` from the fit's pool."""
    paths = replace(whole, seed=seed)
    recent = _recent_paths(posterior, problem, paths)
    if recent is not None:
        paths = replace(recent, origin=posterior.carried.ends.take(chosen))
    one_chain = {"noise_var": whole.parameters["noise_var"][None]}
    found, _ = read_on(problem, paths, progress).draws(one_chain, {}, whole)

    chains, _ = posterior.shape
    variables = dict(posterior.variables)
    for name, draws in found.variables.items():
        if name in POOLING:
            variables[name] = draws.reshape(chains, -1, *draws.shape[2:])
    return replace(posterior, problem=found.problem, variables=variables, x0=found.x0, flags=found.flags, summarised=())


def read_on_each_instrument(
    fit: FitResults, fleet: Fleet, problems: Mapping[str, Problem], seed: int, progress: Progress
) -> dict[str, Posterior]:
    """Return the unknowns of ``problems`` on a fit of several instruments. ``fleet`` has the fit's standards."""
    options = replace(Options(**fit.options), seed=seed)
    paths = member_paths(fleet, fit.fleet_variables, options)
    # Several instruments are never reweighted, so no draws have been chosen.
    chosen = np.empty(0, int)
    return {
        name: read_new_unknowns(posterior, problems[name], paths[name], chosen, paths[name].seed, progress)
        for name, posterior in fit.posteriors("Reading new unknowns").items()
    }


def _doubts_of_one(estimate: Estimate, data: Data, rows: IntArray) -> list[Finding]:
    if not isinstance(estimate, Posterior):
        return estimate.criticism()
    readings = data.unknown_readings
    lost = np.setdiff1d(readings.unknown[readings.index.isin(rows) & readings.y.notna()], estimate.problem.rows)
    no_root = [no_root_warning(data, lost, "left empty and flagged no_root")] if len(lost) else []
    return [*estimate.problem.findings, *no_root]


def doubts_of_new_unknowns(fit: FitResults, rows: IntArray, already_given: Collection[Finding]) -> list[Finding]:
    """Return the findings of the record and of the unknowns in ``rows`` of its table, but those ``already_given``."""
    doubts = {name: _doubts_of_one(estimate, fit.data.records[name], rows) for name, estimate in fit.estimates.items()}
    return [finding for finding in by_instrument(doubts) if finding not in already_given]


def predict(fit: FitResults, new: Data, progress: Progress) -> FitResults:
    """Return a fit whose latest unknowns are those of ``new``, with the warnings that concern them."""
    _require_predictable(fit)
    _require_only_unknowns(new, fit.spec)
    joined = _join_unknowns(fit, new)
    with progress.compiling():
        estimates = _read_all(fit, joined.data, progress)
    given = joined.given.tolist()
    history = UpdateHistory(latest=given, added=given)
    found = replace(fit, data=joined.data, estimates=estimates, history=history, reported=pd.DataFrame()).flagged()
    doubts = doubts_of_new_unknowns(found, joined.given, already_given=fit.findings)
    return replace(found, findings=[*fit.failures, *doubts])


def _require_predictable(fit: FitResults) -> None:
    fit.require_whole("Reading new unknowns")
    for name in fit.spec.priors:
        if name.startswith(("x0", "track")):
            raise DataError(f'priors["{name}"] can be used only by sampling. Use fit.update (dyncal update).')
    rule = fit.options["x0_rule"]
    if rule != "exact":
        raise DataError(f'x0_rule="{rule}" reads unknowns only within runs. Use fit.update, or "exact".')
    if not isinstance(fit.options["weights"], str | Mapping | None):
        raise DataError(
            "The fit's weights are by row, and new rows have none. Give them by level, and calibrate the whole record "
            "again."
        )


def _require_only_unknowns(new: Data, spec: Spec) -> None:
    is_monitor = new.table.x.isna() & new.table["sample"].isin(spec.drift_monitors)
    if is_monitor.any():
        raise DataError(
            f"{new.source}, {new.place(is_monitor.idxmax())}: this row is a drift monitor, which would change the "
            "curve, and predict changes nothing. Use fit.update (dyncal update), or leave such rows out."
        )
    is_standard = new.table.x.notna()
    if is_standard.any():
        raise DataError(
            f"{new.source}, {new.place(is_standard.idxmax())}: this row is a standard, and predict takes only "
            "unknowns. To add standards too, use fit.update (dyncal update)."
        )


def _join_unknowns(fit: FitResults, new: Data) -> Joined:
    """Return the fit's standards with the new unknowns. The old unknowns stay only if the new ones depend on them."""
    old = fit.data.as_one_delivery()
    kept = old.table[fit.spec.bears_on_curve(old.table) | fit.pools_unknowns]
    joined = join(Data(kept, old.source, (), old.places, old.timed, old.decisions), new)
    if not (fit.pools_unknowns or fit.spec.carry_over):
        return joined
    # The new readings take the place of any unknown that has their time and label.
    whole = joined.data
    readings = whole.unknown_readings
    is_given = readings.index.isin(joined.given)
    is_replaced = readings.unknown.isin(readings.unknown[is_given]) & ~is_given
    table = whole.table.drop(readings.index[is_replaced])
    return joined._replace(data=Data(table, whole.source, (), whole.places, whole.timed, whole.decisions))


def _read_all(fit: FitResults, data: Data, progress: Progress) -> Mapping[str, Estimate]:
    """Return every unknown of ``data``, whose standards are the fit's."""
    options = Options(**fit.options)
    if fit.method == "static":
        return {
            name: static(data.records[name], fit.spec, options, own.outcomes)[0] for name, own in fit.estimates.items()
        }
    seed = options.stream(f"unknowns of {len(data.table)}")
    posteriors = fit.posteriors("Reading new unknowns")
    constants = {name: posterior.problem.prior_constants for name, posterior in posteriors.items()}
    if fit.has_several:
        fleet = prepare_fleet(data, fit.spec, constants, {name: own.problem for name, own in posteriors.items()})
        return read_on_each_instrument(fit, fleet, fleet.problems, seed, progress)
    posterior = posteriors[ALONE]
    problem = prepare(data, fit.spec, constants[ALONE], posterior.problem)
    chosen = posterior.carried.chosen
    return {ALONE: read_new_unknowns(posterior, problem, posterior.standards_paths, chosen, seed, progress)}
