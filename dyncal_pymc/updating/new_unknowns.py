"""New unknowns read on the draws that a fit already has. ``predict`` and ``update`` both do this.

Each draw of the instrument's parameters gets a new path of the curve, and each unknown is drawn on that path. A fit
keeps every draw's Kalman filter as it stood after the last standard. If all the new unknowns come later than that, the
paths start there, and the work does not grow with the length of the record.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.findings import Finding, by_instrument
from dyncal_pymc.inference.reading_unknowns import read_on
from dyncal_pymc.inference.several_instruments import member_paths
from dyncal_pymc.inversion.curve_paths import CurvePaths, block_size
from dyncal_pymc.inversion.no_root import no_root_warning
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_results import Estimate, FitResults
from dyncal_pymc.results.posterior import POOLING, Posterior
from dyncal_pymc.standardising.fleet import Fleet
from dyncal_pymc.standardising.problem import Problem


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
    parameters = dict(whole.lasting)
    for name in whole.state_space.by_reading:
        parameters[name] = whole.parameters[name][:, is_new]
    parameters |= {name: whole.parameters[name] for name in whole.state_space.by_calibration}
    recent = whole.state_space.stretch(is_new, last)
    block = block_size(recent, len(unknowns.readings.y), len(whole))
    return CurvePaths(recent, parameters, whole.smooth, whole.seed, block)


def read_new_unknowns(
    posterior: Posterior, problem: Problem, whole: CurvePaths, chosen: IntArray, seed: int, progress: Progress
) -> Posterior:
    """The unknowns of ``problem`` on the paths ``whole``, whose draws are those ``chosen`` from the fit's pool."""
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
    """The unknowns of ``problems`` on a fit of several instruments. ``fleet`` has the same standards as the fit."""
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
