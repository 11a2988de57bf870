"""``compare``: rank fits of one record by how well they predict its standards.

A model's score is its expected log predictive density (elpd), summed over the standards. Each is predicted from all
the others, by Pareto-smoothed importance sampling, or from the runs before it, by refitting. The preferred model is
the simplest one whose score is not clearly below the best.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.backend.private_interfaces import pareto_smoothed
from dyncal_pymc.diagnostics.convergence import most_pareto_k
from dyncal_pymc.diagnostics.pointwise import pointwise
from dyncal_pymc.errors import DataError, counted, quoted, require_choice
from dyncal_pymc.findings import Finding, raise_warnings
from dyncal_pymc.fit import Fit
from dyncal_pymc.inference.leave_future_out import forecast_scores

# The most log likelihoods to hold at once, though never fewer draws than the least.
MOST_VALUES = 2**23
LEAST_DRAWS = 400
# A difference in log score counts when it is over this, and over two of its standard errors.
LEAST_GAIN = 4.0


def _require_one_record(fits: Mapping[str, Fit]) -> None:
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise DataError('Give two or more fits by name, as in {"line": dc.calibrate(data, dc.Spec("linear")), …}.')
    standards = {name: fit.data.standards[["time", "x", "y"]] for name, fit in fits.items()}
    first, *others = standards
    for name in others:
        if not standards[name].equals(standards[first]):
            raise DataError(
                f"{quoted(name)} was fitted to other standards than {quoted(first)}. Fit all to one record."
            )


def _leave_one_out(fit: Fit) -> pd.DataFrame:
    """Return each standard's ``run``, its log predictive density as ``score``, and whether that is ``doubtful``."""
    posterior = fit.posterior("A comparison")
    problem = posterior.problem
    paths = posterior.standards_paths.about(max(MOST_VALUES // len(problem.x), LEAST_DRAWS))
    log_likelihood = np.ascontiguousarray(pointwise(problem, paths).log_likelihood.T)
    smoothed = [pareto_smoothed(-of_reading) for of_reading in log_likelihood]
    log_weights = np.array([weights for weights, _ in smoothed])
    pareto_k = np.array([k for _, k in smoothed])
    scores = special.logsumexp(log_weights + log_likelihood, axis=1)
    doubtful = pareto_k > most_pareto_k(len(paths))
    return pd.DataFrame({"run": problem.standards.run, "score": scores, "doubtful": doubtful})


def _pareto_warnings(predictions: dict[str, pd.DataFrame]) -> list[Finding]:
    return [
        Finding(
            "pareto_k",
            f"The LOO score of {quoted(name)} is unreliable at {counted(int(table.doubtful.sum()), 'reading')} (Pareto "
            "k is too high), as happens with outliers or few distinct draws. If the ranking is close, use "
            'score="forecast".',
        )
        for name, table in predictions.items()
        if table.doubtful.any()
    ]


def _parameter_count(fit: Fit) -> int:
    """Return the number of the instrument's parameters, as a measure of how simple a model is."""
    posterior = fit.posterior("A comparison")
    count = posterior.problem.curve.levels_needed
    count += sum(draws[0].size for draws in posterior.standards_paths.global_draws.values())
    # However many gaps there are, the freedom to change suddenly counts once.
    return count + sum(component.changes_suddenly for component in posterior.problem.components)


def _ranking(scores: pd.DataFrame, runs: pd.Series | None) -> pd.DataFrame:
    """``elpd``, ``elpd_diff`` and ``dse`` for each model, best first, and whether it is ``close`` to the best.

    ``scores`` has a row for each reading and a column for each model. If ``runs`` is given, a run and not a reading is
    the independent unit.
    """
    elpd = scores.sum().sort_values(ascending=False)
    best = elpd.index[0]
    losses = scores[elpd.index].rsub(scores[best], axis=0)
    unit_losses = losses if runs is None else losses.groupby(runs).sum()
    unit_count = len(unit_losses)
    difference = losses.sum()
    standard_error = unit_losses.std().fillna(0) * np.sqrt(unit_count)

    # One gross miss makes a loss and its error equally large, so the evidence is also judged with such misses capped.
    readings_a_unit = 1 if runs is None else len(losses) / unit_count
    cap = LEAST_GAIN * readings_a_unit
    capped = unit_losses.clip(-cap, cap)
    beyond_chance = (difference > 2 * standard_error) | (capped.sum() > 2 * capped.std() * np.sqrt(unit_count))
    clearly_worse = beyond_chance & (difference > LEAST_GAIN)
    return pd.DataFrame({"elpd": elpd, "elpd_diff": elpd - elpd[best], "dse": standard_error, "close": ~clearly_worse})


def _verdict(table: pd.DataFrame, fits: Mapping[str, Fit]) -> str:
    preferred = table.preferred.idxmax()
    if preferred == table.index[0]:
        choice = f"{quoted(preferred)} predicts best."
    else:
        choice = f"{quoted(preferred)} is the simplest model that predicts as well as the best one."

    drifts = np.array([fits[name].spec.drift or fits[name].spec.run_effects for name in table.index])
    if drifts.all() or not drifts.any():
        return choice
    if table.close[~drifts].any():
        return f"{choice} There is no evidence of drift: a fixed curve predicts as well."
    fixed = table[~drifts].iloc[0]
    drift = f"The instrument drifts: the best fixed curve scores {-fixed.elpd_diff:.0f} ± {fixed.dse:.0f} lower."
    if any(finding.flag for finding in fits[preferred].findings):
        drift += f" But read the warnings of {quoted(preferred)} first, because another fault can look like drift."
    return f"{choice} {drift}"


def compare(fits: Mapping[str, Fit], score: str = "loo", *, runs: int = 10, progress: bool = True) -> pd.DataFrame:
    """Rank fits of one record, best first. To ask whether it drifts at all, include ``Spec.paper(drift=False)``.

    Args:
        fits: Two or more Bayesian fits, by name.
        score: ``"loo"`` predicts each standard from all the others. ``"forecast"`` predicts whole runs from the runs
            before them, and refits each model for each.
        runs: For ``"forecast"``, how many runs to predict.
        progress: Show a bar.

    Returns:
        A row for each fit, with ``elpd``, the summed log predictive density; ``elpd_diff``, less the best, and its
        standard error ``dse``; the number of ``parameters``; and ``preferred``, which marks the simplest model that is
        not clearly worse than the best. ``attrs["verdict"]`` says it in words.

    >>> import dyncal_pymc as dc
    >>> data = dc.example("drifting")
    >>> specs = {"drifting": dc.Spec.paper(), "fixed": dc.Spec.paper(drift=False)}
    >>> fits = {name: dc.calibrate(data, spec, seed=1) for name, spec in specs.items()}
    >>> compare(fits).preferred.idxmax()
    'drifting'
    """
    require_choice("score", score, ["loo", "forecast"])
    _require_one_record(fits)
    if score == "loo":
        predictions = {name: _leave_one_out(fit) for name, fit in fits.items()}
        warnings = _pareto_warnings(predictions)
        run_of_reading = None
    else:
        predictions = {name: forecast_scores(fit, runs, progress) for name, fit in fits.items()}
        warnings = []
        # A run's forecasts all miss together, so for them the run is the independent unit.
        run_of_reading = next(iter(predictions.values())).run

    scores = pd.concat({name: table.score for name, table in predictions.items()}, axis=1).dropna()
    left_out = max(len(table) for table in predictions.values()) - len(scores)
    if left_out:
        warnings.append(
            Finding(
                "dead_run",
                f"The comparison leaves out {counted(left_out, 'reading')} in dead runs, which some fits did not use.",
            )
        )

    table = _ranking(scores, run_of_reading)
    table["parameters"] = [_parameter_count(fits[name]) for name in table.index]
    table["preferred"] = table.index == table.parameters[table.close].idxmin()
    verdict = _verdict(table, fits)
    table = table.drop(columns="close").rename_axis("model")
    table.attrs |= {"verdict": verdict, "warnings": list(map(str, warnings))}
    raise_warnings(warnings)
    return table
