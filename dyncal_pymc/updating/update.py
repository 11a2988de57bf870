"""``Fit.update``: new standards and unknowns taken into a fit.

The draws of a fit are draws from the posterior given the old standards. Weighted by the likelihood of the new
standards, they become draws from the posterior given them all. That is quick, so it is tried first. When the weights
are too uneven, or the model has changed shape, the whole record is sampled afresh.

Either way, an unknown that has been reported keeps its result. Only ``refit=True`` revises it. A
calibration that has failed grossly is held out first (``failed_runs``).
"""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.data.joining import Joined, join
from dyncal_pymc.data.table import ALONE, Data
from dyncal_pymc.errors import DataError, counted, listed
from dyncal_pymc.findings import Finding, at_stage, by_instrument, caution
from dyncal_pymc.inference.methods import require_room, solve, solve_problem
from dyncal_pymc.inference.several_instruments import member_paths, together
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.check_scores import FALSE_ALARM
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior, evenly_spaced
from dyncal_pymc.results.update_history import Update, UpdateHistory
from dyncal_pymc.standardising.fleet import Fleet
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.statespace.importance_weights import weight_share
from dyncal_pymc.updating.check_samples import Checks, known_values
from dyncal_pymc.updating.extended_record import ExtendedRecord
from dyncal_pymc.updating.failed_runs import JudgedRuns, judge_new_runs
from dyncal_pymc.updating.monitor import chart_of, chart_of_new, shows_step
from dyncal_pymc.updating.predict import doubts_of_new_unknowns, read_on_each_instrument
from dyncal_pymc.updating.reported_results import (
    keeping_reported,
    no_longer_held,
    renumbered,
    still_reported,
    still_to_read,
)
from dyncal_pymc.updating.reweighting import reweighted

# Weighted draws that are worth less than this share of their number are replaced by new ones.
LEAST_SHARE = 0.5


class _NewEstimates(NamedTuple):
    """A fit of the longer record, with the ``action`` that made it and the ``reason``, as ``Update`` has them."""

    action: str
    reason: str
    fit: FitResults

    @property
    def from_scratch(self) -> bool:
        """Whether the method was run again. If so, the warnings of ``fit`` are the method's doubts of itself."""
        return self.action in ("sampled", "refitted")


def update(
    fit: FitResults,
    new: Data,
    refit: bool,
    admit: bool,
    checks: Checks,
    false_alarm: float,
    priors: Mapping[str, Any] | None,
    progress: Progress,
) -> FitResults:
    """Return the fit of the record with the rows ``new``."""
    fit.require_whole("An update")
    if priors is not None:
        fit = _with_priors(fit, priors)
    if fit.method == "static" and not refit:
        raise DataError(
            "A static fit has no draws to carry forward, and new standards revise its results. Use refit=True "
            '(--refit), or method="nuts".'
        )
    known = known_values(checks, false_alarm)
    joined = join(fit.data, new)
    if refit:
        joined = joined._replace(data=joined.data.as_one_delivery())

    with progress.compiling():
        found, scores = _estimate(fit, joined, refit, admit, false_alarm, progress)
        joined = joined._replace(data=found.fit.data)
        admitted = set(fit.data.decisions.held_out) - set(joined.data.decisions.held_out)
        late = [] if refit else _late_replicates(fit, joined)
        updated = replace(
            found.fit,
            options=fit.options if found.fit.method == fit.method else found.fit.options,
            findings=_standing_findings(fit, found),
            history=_with_rows(fit.history, joined, scores, late, refit, bool(admitted)),
            saved_by=None,
            choice=fit.choice,
            reported=pd.DataFrame() if refit else still_reported(fit, found.fit),
            is_compact=fit.is_compact and not refit,
        ).flagged(() if refit else _reported_rows(fit, joined))

    # These warnings concern the new rows alone, so the next update drops them.
    passing = list(joined.findings)
    if late:
        passing.append(_late_warning(joined.data, late))
    if not refit:
        passing += _revision_warnings(fit, updated)
    if admit and fit.data.decisions.held_out and not admitted:
        text = "These rows have no held-out calibration to admit. Send that run's own rows again."
        passing.append(caution("nothing_to_admit", text))
    if not found.from_scratch:
        passing += doubts_of_new_unknowns(updated, joined.added, already_given=updated.findings)
    alarms = 0
    if fit.method != "static" or known:
        chart = chart_of(updated, known, false_alarm, latest=True, progress=progress)
        passing = [*chart.findings, *passing]
        alarms = int(chart.table.alarm.sum())
    if np.isin(updated.history.added, joined.data.decisions.held_out).any():
        # Heavy tails, or a tiny rate of false alarms, can keep even a failed run within the chart's limits.
        alarms = max(alarms, 1)

    added = len(joined.added)
    repeated = len(joined.given) - added
    held_out = int(np.isin(joined.added, joined.data.decisions.held_out).sum())
    share = _weight_share(updated)
    record = Update(found.action, found.reason, added, repeated, share, alarms, held_out, len(admitted))
    history = replace(updated.history, updates=[*fit.history.updates, record])
    return replace(updated, findings=[*at_stage("update", passing), *updated.findings], history=history)


def _with_priors(fit: FitResults, priors: Mapping[str, Any]) -> FitResults:
    """Return a loaded fit, with the user's own priors put back."""
    if set(priors) != set(fit.spec.priors):
        raise DataError(
            f"priors must have the same names as in the first fit: {listed(list(fit.spec.priors)) or 'none'}."
        )
    return replace(fit, spec=replace(fit.spec, priors=priors))


def _estimate(
    fit: FitResults, joined: Joined, refit: bool, admit: bool, false_alarm: float, progress: Progress
) -> tuple[_NewEstimates, pd.DataFrame]:
    """Return the estimates for the longer record by the cheapest way that serves, and the new standards' scores."""
    options = Options(**fit.options)
    if fit.method == "static":
        return _NewEstimates("refitted", "", solve(joined.data, fit.spec, options, progress)), pd.DataFrame()
    admits_old_rows = admit and np.isin(joined.given, fit.data.decisions.held_out).any()
    if not (len(joined.added) or refit or admits_old_rows):
        return _NewEstimates("kept", "", fit), pd.DataFrame()

    judged_runs = judge_new_runs(fit, joined, admit)
    longer, scores = judged_runs
    _refuse_ruin(fit, joined, judged_runs, admit, false_alarm, progress)
    if fit.method == "sir" and longer.data.decisions.steps:
        # SIR cannot start a curve anew.
        kept = ("smooth", "draws", "chains", "sampler", "seed")
        options = Options(**{name: getattr(options, name) for name in kept})
    require_room(list(longer.problems.values()), options)
    if refit:
        return _NewEstimates("refitted", "", _sample(fit, longer, longer.problems, options, progress)), scores

    problems = _problems_to_read(fit, longer)
    reason = _why_sample(fit, longer)
    if not reason and fit.spec.jumps and shows_step(fit, longer.data, scores, FALSE_ALARM):
        reason = "the curve may have jumped"
    if reason:
        action = "sampled"
        found = _sample(fit, longer, problems, options, progress)
    else:
        action = "reweighted" if longer.new_standards else "kept"
        found = _without_sampling(fit, longer, problems, options, progress)
    return _NewEstimates(action, reason, _with_reported(fit, found, longer)), scores


def _refuse_ruin(
    fit: FitResults, joined: Joined, judged_runs: JudgedRuns, admit: bool, false_alarm: float, progress: Progress
) -> None:
    """No row can be taken out of a fit again, so one that would leave it without a curve is not let in."""
    for name, posterior in fit.posteriors("An update").items():
        problem = judged_runs.longer.problems[name]
        # No one curve need serve both sides of a step that a second run has confirmed.
        has_stepped = bool(problem.data.decisions.steps) and not admit
        if posterior.problem.pooled.follows and not problem.pooled.follows and not has_stepped:
            chart = chart_of_new(fit, joined, judged_runs.scores, {}, false_alarm, progress)
            advice = (
                chart.verdict
                if chart.alarm
                else "If they are right, calibrate the whole record again with a break before them."
            )
            raise DataError(f"The new standards would ruin the curve, so nothing was added. {advice}")


def _why_sample(fit: FitResults, longer: ExtendedRecord) -> str:
    """Return the reason that reweighting will not do, or nothing."""
    if longer.data.decisions.steps != fit.data.decisions.steps:
        by_nuts = ', which needs method="nuts" from now on' if fit.method == "sir" else ""
        return f"the curve restarts after a step{by_nuts}"
    if fit.method == "joint" or fit.options["x0_rule"] != "exact":
        return "this method reads all the unknowns at once"
    if not longer.new_standards:
        return ""
    if longer.fleet is not None:
        return "the instruments are fitted together"
    judged = longer.judged[ALONE]
    if judged.carried is None:
        return judged.obstacle
    share = weight_share(judged.carried.log_weights)
    if share < LEAST_SHARE:
        return f"the effective sample size of the weighted draws was only {share:.0%} of their number"
    return ""


def _problems_to_read(fit: FitResults, longer: ExtendedRecord) -> dict[str, Problem]:
    """Return each instrument's problem, without the unknowns that need not be drawn again."""
    problems = dict(longer.problems)
    if fit.method != "joint":
        for name, posterior in fit.posteriors("An update").items():
            problems[name] = still_to_read(posterior.problem.data, problems[name])
    return problems


def _sample(
    fit: FitResults, longer: ExtendedRecord, problems: dict[str, Problem], options: Options, progress: Progress
) -> FitResults:
    """Run the fit's method on the longer record."""
    if longer.fleet is not None:
        return together(Fleet(longer.data, fit.spec, problems), options, progress)
    posterior, doubts = solve_problem(problems[ALONE], options, progress)
    return FitResults(longer.data, fit.spec, asdict(options), doubts, {ALONE: posterior})


def _without_sampling(
    fit: FitResults, longer: ExtendedRecord, problems: dict[str, Problem], options: Options, progress: Progress
) -> FitResults:
    """Read the new unknowns on the draws that the fit has. One instrument's draws are reweighted first."""
    if longer.fleet is None:
        filter_update = longer.judged[ALONE].carried
        assert filter_update is not None
        before = fit.posterior("An update")
        posterior = reweighted(before, problems[ALONE], longer.state_spaces[ALONE], filter_update, options, progress)
        return replace(fit, data=longer.data, estimates={ALONE: posterior})

    seed = options.stream(f"update to {len(longer.data.table)}")
    posteriors = read_on_each_instrument(fit, longer.fleet, problems, seed, progress)
    # The fit keeps the paths of its own seed, so that new unknowns do not change its curves.
    for name, paths in member_paths(longer.fleet, fit.fleet_variables, options).items():
        posteriors[name] = replace(posteriors[name], paths=paths, standards_paths=paths)
    return replace(fit, data=longer.data, estimates=posteriors)


def _with_reported(fit: FitResults, found: FitResults, longer: ExtendedRecord) -> FitResults:
    """``found``, which has the new unknowns, with those that ``fit`` reported put back."""
    before = fit.posteriors("An update")
    # Old and new draws stand side by side, so they must be as many.
    _, length = next(iter(before.values())).shape
    posteriors = {}
    for name, posterior in found.posteriors("An update").items():
        posteriors[name] = posterior.with_length(length)
        if name in before:
            posteriors[name] = keeping_reported(before[name], posteriors[name], longer.problems[name])
    return replace(found, estimates=posteriors, fleet_variables=evenly_spaced(found.fleet_variables, length))


def _reported_rows(fit: FitResults, joined: Joined) -> IntArray:
    """Return the unknowns of the longer record whose results have been reported."""
    was_reported = fit.data.unknowns.n.to_numpy() > 0
    return renumbered(fit.data, joined.data)[was_reported]


def _late_replicates(fit: FitResults, joined: Joined) -> list[int]:
    """Return the new readings of unknowns that have been reported."""
    readings = joined.data.unknown_readings
    late = readings.unknown.isin(_reported_rows(fit, joined)) & readings.index.isin(joined.added)
    return list(readings.index[late].tolist())


def _late_warning(data: Data, rows: list[int]) -> Finding:
    places = listed([data.place(row) for row in rows])
    return caution(
        "late_replicates",
        f"A result that was already reported does not include {counted(len(rows), 'new reading')} of the same unknown. "
        f"See {places}. To revise the result, use refit=True (--refit).",
    )


def _revision_warnings(fit: FitResults, updated: FitResults) -> list[Finding]:
    """Return a warning of each instrument's provisional results that were drawn again."""
    warnings = []
    for name, posterior in fit.posteriors("An update").items():
        before = posterior.problem.data
        revised = no_longer_held(before, updated.posteriors("An update")[name].problem.data)
        if revised.any():
            text = (
                f"Revised {counted(int(revised.sum()), 'unknown')} that had depended on a held-out calibration. "
                "Replace any value that you have already reported for "
                f"{listed(before.unknown_names[revised].tolist())}. The new values are in fit.unknowns(), and in the "
                "output of an update that includes their rows."
            )
            warnings.append(replace(caution("revised", text), instrument=name))
    return warnings


def _with_rows(
    history: UpdateHistory, joined: Joined, scores: pd.DataFrame, late: list[int], refit: bool, admitted: bool
) -> UpdateHistory:
    """Return the history with the rows of this update and their scores."""
    # The same rows again are judged again, so that a job which is retried keeps its alarm. Admitting a run ends that.
    retried = not len(joined.added) and not admitted and np.isin(history.added, joined.given).all()
    number = len(history.updates) + 1
    new_scores = [[row, number, *score] for row, *score in scores.itertuples()]
    return replace(
        history,
        latest=joined.given.tolist(),
        added=history.added if retried else joined.added.tolist(),
        held_back=[] if refit else [*history.held_back, *late],
        scores=[*history.scores, *new_scores],
    )


def _standing_findings(fit: FitResults, found: _NewEstimates) -> list[Finding]:
    """Return those of the whole record. The checks of the model are slow, so they run only when the method does."""
    if found.from_scratch:
        return found.fit.criticised().findings
    of_record = {name: posterior.problem.findings for name, posterior in found.fit.posteriors("An update").items()}
    return [*by_instrument(of_record), *(each for each in fit.findings if each.stage in ("reading", "fit"))]


def _weight_share(fit: FitResults) -> float:
    """Return what the draws are worth, as a share of their number. Only an instrument by itself is ever reweighted."""
    if fit.has_several or not isinstance(fit.estimate, Posterior) or fit.estimate.pool is None:
        return 1.0
    return fit.estimate.pool.share
