"""New unknowns read on a fit as it stands."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dyncal_pymc.data.joining import join
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.methods import solve
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.several_instruments import member_paths
from dyncal_pymc.inversion.pilot import no_root_warning
from dyncal_pymc.model.fleet import prepare_fleet
from dyncal_pymc.model.problem import prepare
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.answer import Answer
from dyncal_pymc.results.outcome import Outcome
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.several import Several, members_of, named
from dyncal_pymc.results.update_history import UpdateHistory
from dyncal_pymc.updating.reweighting import read_more


def _refuse_unserved(fit: Outcome) -> None:
    fit._require_whole("Reading new unknowns")
    if own := [name for name in fit.spec.priors if name.startswith(("x0", "track"))]:
        raise DataError(f'priors["{own[0]}"] can be used only by sampling. Use fit.update (dyncal update).')
    if fit.options["x0_rule"] != "exact":
        raise DataError(
            f'x0_rule="{fit.options["x0_rule"]}" reads unknowns only within runs. Use fit.update, or "exact".'
        )
    if fit.options["weights"] is not None and not isinstance(fit.options["weights"], str | Mapping):
        raise DataError("The fit's weights are by row, and new rows have none. Give them by level, and calibrate anew.")


def read_as_it_stands(fit: Outcome, data: Data, progress: Progress) -> Answer | Several:
    """Every unknown of ``data``, whose standards are the fit's."""
    options, found = Options(**fit.options), fit._found
    seed = options.stream(f"unknowns of {len(data.table)}")
    if fit.method == "static":
        return solve(data, fit.spec, options, progress)[0]
    if isinstance(found, Posterior):
        problem = prepare(data, fit.spec, found.problem.prior_constants)
        return read_more(found, problem, found.standards_paths, found.carried.chosen, seed, progress)
    assert isinstance(found, Several)
    fleet = prepare_fleet(
        data, fit.spec, {name: draws.problem.prior_constants for name, draws in fit._posteriors("").items()}
    )
    paths, members = member_paths(fleet, found.variables, replace(options, seed=seed)), {}
    for name, draws in fit._posteriors("").items():
        members[name] = read_more(
            draws, fleet.problems[name], paths[name], np.empty(0, int), paths[name].seed, progress
        )
    return replace(found, data=data, members=members)


def doubts_of_new_unknowns(fit: Outcome, before: Outcome, rows: np.ndarray) -> list[str]:
    """The warnings of the unknowns in ``rows`` of the table, and of the record, that ``before`` lacks."""
    warnings = []
    for name, answer in members_of(fit._found).items():
        data, own = fit.data.by_instrument[name] if name else fit.data, list[str]()
        if isinstance(answer, Posterior):
            readings = data.unknown_readings
            lost = np.setdiff1d(readings.unknown[readings.index.isin(rows) & readings.y.notna()], answer.problem.rows)
            own = [
                *answer.problem.warnings,
                *[no_root_warning(data, lost, "left empty and flagged no_root")] * bool(len(lost)),
            ]
        else:
            own = answer.criticism()
        warnings += named(name, own)
    return [text for text in warnings if text not in before.warnings]


def predicted(fit: Outcome, new: Data, progress: Progress) -> Outcome:
    """A fit whose latest unknowns are those of ``new``, with the warnings that concern them."""
    _refuse_unserved(fit)
    if (standard := new.table.x.notna()).any():
        raise DataError(
            f"{new.source}, {new.place(standard.idxmax())}: this row is a standard, and predict takes unknowns alone. "
            "To take in standards too, use fit.update (dyncal update)."
        )
    old, pooled = fit.data, fit._pools_unknowns
    joined = join(Data(old.table[old.table.x.notna() | pooled], old.source, (), old.places, old.timed), new)
    if pooled:
        # The new readings take the place of any unknown that has their time and label.
        whole, readings = joined.data, joined.data.unknown_readings
        given = readings.index.isin(joined.given)
        table = whole.table.drop(readings.index[readings.unknown.isin(readings.unknown[given]) & ~given])
        joined = joined._replace(data=Data(table, whole.source, (), whole.places, whole.timed))
    with progress.compiling():
        answer = read_as_it_stands(fit, joined.data, progress)
    given = joined.given.tolist()
    found = Outcome(joined.data, fit.spec, fit.options, [], answer, UpdateHistory(latest=given, added=given))
    found.warnings = doubts_of_new_unknowns(found, fit, joined.given)
    return found
