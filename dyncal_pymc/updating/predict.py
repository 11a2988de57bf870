"""``Fit.predict``: new unknowns read on a fit as it stands.

The new readings are joined to the fit's standards, and read on the draws that the fit has. Nothing is sampled, and the
fit does not change.
"""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from dyncal_pymc.data.joining import Joined, join
from dyncal_pymc.data.table import ALONE, Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.static.static_fit import static
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_results import Estimate, FitResults
from dyncal_pymc.results.update_history import UpdateHistory
from dyncal_pymc.standardising.fleet import prepare_fleet
from dyncal_pymc.standardising.problem import prepare
from dyncal_pymc.updating.new_unknowns import doubts_of_new_unknowns, read_new_unknowns, read_on_each_instrument


def predict(fit: FitResults, new: Data, progress: Progress) -> FitResults:
    """A fit whose latest unknowns are those of ``new``, with the warnings that concern them."""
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
    """The fit's standards with the new unknowns. The old unknowns stay only if the new ones depend on them."""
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
    """Every unknown of ``data``, whose standards are the fit's."""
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
