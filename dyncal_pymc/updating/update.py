"""``Fit.update``: new standards and unknowns taken into a fit, by reweighting where that serves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.data.joining import Joined, join
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, Handled, counted, listed
from dyncal_pymc.inference.methods import require_room, solve, solve_problem
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.several_instruments import member_paths, together
from dyncal_pymc.model.fleet import Fleet
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.answer import Answer
from dyncal_pymc.results.outcome import Outcome
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.several import Several, members_of, named
from dyncal_pymc.results.update_history import Update
from dyncal_pymc.statespace.importance_weights import weight_share
from dyncal_pymc.updating import reweighting as extending
from dyncal_pymc.updating.monitor import Checks, ExtendedRecord, chart_of, chart_of_new, checked, lengthened
from dyncal_pymc.updating.predict import doubts_of_new_unknowns

LEAST_SHARE = 0.5


class _Done(NamedTuple):
    """``doubts`` are the sampler's, if it ran."""

    action: str
    reason: str
    found: Answer | Several
    doubts: list[str] | None = None


def _why_sample(fit: Outcome, longer: ExtendedRecord) -> str:
    """The reason that reweighting will not do, or nothing."""
    if fit.method == "joint" or fit.options["x0_rule"] != "exact":
        return "this method reads all the unknowns at once"
    if not longer.new_standards:
        return ""
    if longer.fleet is not None:
        return "the instruments are fitted together"
    judged = longer.judged[""]
    if judged.carried is None:
        return judged.obstacle
    if fit.spec.jumps:
        return "the spec looks for jumps, and a new gap may hold one"
    share = weight_share(judged.carried.log_weights)
    return f"the weighted draws were worth only {share:.0%} of their number" * (share < LEAST_SHARE)


def _to_read(fit: Outcome, name: str, problem: Problem) -> Problem:
    old = fit._posteriors("An update").get(name)
    if old is None or fit.method == "joint":
        return problem
    return extending.to_read(problem, extending.unreported(old.problem.data, problem))


def _spliced(fit: Outcome, found: Answer | Several, longer: ExtendedRecord) -> Answer | Several:
    """``found``, which has the new unknowns, with the reported ones put back."""
    before = fit._posteriors("An update")
    length = next(iter(before.values())).variables["noise_var"].shape[1]

    def member(name: str, new: Answer) -> Posterior:
        assert isinstance(new, Posterior)
        new = new.with_length(length)
        return extending.keeping_reported(before[name], new, longer.problems[name]) if name in before else new

    if not isinstance(found, Several):
        return member("", found)
    members = {name: member(name, new) for name, new in found.members.items()}
    pick = np.arange(length) * found.variables["noise_var"].shape[1] // length
    variables, statistics = (
        {name: v[:, pick] for name, v in part.items()} for part in (found.variables, found.statistics)
    )
    return replace(found, members=members, variables=variables, statistics=statistics)


def _without_sampling(fit: Outcome, longer: ExtendedRecord, options: Options, progress: Progress) -> Answer | Several:
    found, before = fit._found, fit._posteriors("An update")
    wanted = {name: _to_read(fit, name, problem) for name, problem in longer.problems.items()}
    if longer.fleet is None:
        carried = longer.judged[""].carried
        assert carried is not None
        return extending.reweighted(before[""], wanted[""], longer.state_spaces[""], carried, options, progress)
    assert isinstance(found, Several)
    seed, members = options.stream(f"update to {len(longer.fleet.data.table)}"), {}
    own, new = (member_paths(longer.fleet, found.variables, each) for each in (options, replace(options, seed=seed)))
    for name, draws in before.items():
        read = extending.read_more(draws, wanted[name], new[name], np.empty(0, int), new[name].seed, progress)
        members[name] = replace(read, paths=own[name], standards_paths=own[name])
    return replace(found, data=longer.fleet.data, members=members)


def _taken_in(fit: Outcome, longer: ExtendedRecord, refit: bool, progress: Progress) -> _Done:
    options, reason = Options(**fit.options), "" if refit else _why_sample(fit, longer)
    require_room(list(longer.problems.values()), options)
    if not (refit or reason):
        found = _spliced(fit, _without_sampling(fit, longer, options, progress), longer)
        return _Done("reweighted" if longer.new_standards else "kept", "", found)
    wanted = {name: problem if refit else _to_read(fit, name, problem) for name, problem in longer.problems.items()}
    if longer.fleet is None:
        found, doubts = solve_problem(wanted[""], options, progress)
    else:
        found, doubts = together(Fleet(longer.fleet.data, fit.spec, wanted), options, progress)
    return (
        _Done("refitted", "", found, doubts)
        if refit
        else _Done("sampled", reason, _spliced(fit, found, longer), doubts)
    )


def _refuse_ruin(fit: Outcome, joined: Joined, longer: ExtendedRecord, false_alarm: float, progress: Progress) -> None:
    """No row can be taken out of a fit again, so one that would leave it without a curve is not let in."""
    for name, draws in fit._posteriors("An update").items():
        if draws.problem.pooled.follows and not longer.problems[name].pooled.follows:
            verdict = chart_of_new(fit, joined, longer, {}, false_alarm, progress).verdict
            raise DataError(f"The new standards would ruin the curve, so nothing was added. {verdict}")


def _late_replicates(fit: Outcome, joined: Joined) -> tuple[list[int], list[str]]:
    """New readings of unknowns that have been reported, and a warning of them."""
    readings, reported = joined.data.unknown_readings, fit.data.unknowns.n.to_numpy() > 0
    late = readings.unknown.isin(extending.renumbered(fit.data, joined.data)[reported]) & readings.index.isin(
        joined.added
    )
    rows = readings.index[late].tolist()
    return rows, [
        Handled(
            f"{counted(len(rows), 'new reading')} ({listed([joined.data.place(row) for row in rows])}) replicate an "
            "unknown that was reported already, and its result stands without them. To revise it, use refit=True "
            "(--refit)."
        )
    ] * bool(rows)


def _standing_warnings(fit: Outcome, done: _Done) -> list[str]:
    if done.doubts is not None:
        return [*done.found.criticism(), *done.doubts]

    def of_records(found: Answer | Several) -> list[str]:
        own = {
            name: list(each.problem.warnings) for name, each in members_of(found).items() if isinstance(each, Posterior)
        }
        return [text for name, texts in own.items() for text in named(name, texts)]

    outdated = {*of_records(fit._found), *fit._history.passing}
    return [*of_records(done.found), *(text for text in fit.warnings if text not in outdated)]


def update[F: Outcome](
    fit: F,
    new: Data,
    refit: bool,
    checks: Checks,
    false_alarm: float,
    priors: Mapping[str, Any] | None,
    progress: Progress,
) -> F:
    """A new fit, of the same class."""
    fit._require_whole("An update")
    if priors is not None:
        if set(priors) != set(fit.spec.priors):
            raise DataError(
                f"priors must give again those of the first fit: {listed(list(fit.spec.priors)) or 'none'}."
            )
        fit = type(fit)(fit.data, replace(fit.spec, priors=priors), fit.options, fit.warnings, fit._found, fit._history)
    if fit.method == "static" and not refit:
        raise DataError(
            "A static fit has no draws to carry forward, and new standards revise its results. Use refit=True "
            '(--refit), or method="nuts".'
        )
    known, joined, history = checked(checks, false_alarm), join(fit.data, new), fit._history
    scores, number = pd.DataFrame(), len(history.updates) + 1
    with progress.compiling():
        if fit.method == "static":
            done = _Done("refitted", "", *solve(joined.data, fit.spec, Options(**fit.options), progress))
        elif not (len(joined.added) or refit):
            done = _Done("kept", "", fit._found)
        else:
            longer = lengthened(fit, joined)
            _refuse_ruin(fit, joined, longer, false_alarm, progress)
            done, scores = _taken_in(fit, longer, refit, progress), longer.scores
        late, of_late = ([], []) if refit else _late_replicates(fit, joined)
        # The same rows again are judged again, so that a job which is retried keeps its alarm.
        again = not len(joined.added) and np.isin(history.added, joined.given).all()
        history = replace(
            history,
            latest=joined.given.tolist(),
            added=history.added if again else joined.added.tolist(),
            held_back=[] if refit else [*history.held_back, *late],
            scores=[*history.scores, *([row, number, *score] for row, *score in scores.itertuples())],
        )
        updated = type(fit)(joined.data, fit.spec, fit.options, _standing_warnings(fit, done), done.found, history)

    passing = [
        *joined.warnings,
        *of_late,
        *(doubts_of_new_unknowns(updated, updated, joined.added) if done.doubts is None else []),
    ]
    alarms = 0
    if fit.method != "static" or known:
        chart = chart_of(updated, known, false_alarm, True, progress)
        passing, alarms = [*chart.warnings, *passing], int(chart.table.alarm.sum())
    share = weight_share(done.found.pool.log_weights) if isinstance(done.found, Posterior) and done.found.pool else 1.0
    record = Update(done.action, done.reason, len(joined.added), len(joined.given) - len(joined.added), share, alarms)
    updated.warnings = [*passing, *updated.warnings]
    updated._history = replace(history, updates=[*history.updates, record], passing=passing)
    return updated
