"""``compare``: rank fits of one record by how well they predict its standards."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import special

from dyncal_pymc.diagnostics.convergence import MOST_PARETO_K, NUISANCES
from dyncal_pymc.diagnostics.pointwise import pointwise
from dyncal_pymc.errors import DataError, counted, quoted, raise_warnings, require_choice
from dyncal_pymc.fit import Fit
from dyncal_pymc.inference.leave_future_out import forecast_scores
from dyncal_pymc.model.spec import COEFFICIENTS

MOST_VALUES = 2**23
# A difference in log score counts when it is over this, and over two of its standard errors.
LEAST_GAIN = 4.0


def _leave_one_out(fit: Fit) -> pd.DataFrame:
    draws = fit.contents.posterior("A comparison")
    paths = draws.standards_paths.about(max(MOST_VALUES // len(draws.problem.x), 400))
    log_likelihood = np.ascontiguousarray(pointwise(draws.problem, paths).log_likelihood.T)
    log_weights, k = array_stats.psislw(log_likelihood)
    scores = special.logsumexp(log_weights + log_likelihood, axis=1)
    return pd.DataFrame({"run": draws.problem.standards.run, "score": scores, "doubtful": k > MOST_PARETO_K})


def _size(fit: Fit) -> int:
    """The number of the instrument's parameters, as a measure of how simple a model is."""
    draws = fit.contents.posterior("A comparison").standards_paths.parameters
    return (
        COEFFICIENTS[fit.spec.curve]
        + fit.spec.jumps
        + sum(v[0].size for name, v in draws.items() if name not in NUISANCES)
    )


def _verdict(table: pd.DataFrame, fits: Mapping[str, Fit]) -> str:
    best, chosen = table.index[0], table.index[table.preferred][0]
    words = (
        f"{quoted(best)} predicts best."
        if best == chosen
        else f"{quoted(chosen)} is the simplest that predicts as well as any."
    )
    drifts = np.array([fits[name].spec.drift or fits[name].spec.run_effects for name in table.index])
    if drifts.all() or not drifts.any():
        return words
    if table.close[~drifts].any():
        return f"{words} There is no evidence of drift: a fixed curve predicts as well."
    fixed = table[~drifts].iloc[0]
    return f"{words} The instrument drifts: the best fixed curve scores {fixed.elpd_diff:.0f} ± {fixed.dse:.0f} lower."


def compare(fits: Mapping[str, Fit], score: str = "loo", *, runs: int = 10, progress: bool = True) -> pd.DataFrame:
    """Rank fits of one record, best first. To ask whether it drifts at all, include ``Spec(drift=False)``.

    Args:
        fits: Two or more Bayesian fits, by name.
        score: ``"loo"`` predicts each standard from all the others. ``"forecast"`` predicts whole runs from the runs
            before them, and refits each model for each.
        runs: For ``"forecast"``, how many runs to predict.
        progress: Show a bar.

    Returns:
        By name: ``elpd``, the summed log predictive density; ``elpd_diff`` from the best, and its standard error
        ``dse``; the number of ``parameters``; and ``preferred``, which marks the simplest model that is not clearly
        worse than the best. ``attrs["verdict"]`` says it in words.

    >>> import dyncal_pymc as dc
    >>> data = dc.example("drifting")
    >>> fits = {"drifting": dc.calibrate(data, seed=1), "fixed": dc.calibrate(data, dc.Spec(drift=False), seed=1)}
    >>> compare(fits).preferred.idxmax()
    'drifting'
    """
    require_choice("score", score, ["loo", "forecast"])
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise DataError('Give two or more fits by name, as in {"line": dc.calibrate(data, dc.Spec("linear")), …}.')
    first, *others = (fit.data.standards[["time", "x", "y"]] for fit in fits.values())
    for name, standards in zip(list(fits)[1:], others, strict=True):
        if not standards.equals(first):
            raise DataError(
                f"{quoted(name)} was fitted to other standards than {quoted(next(iter(fits)))}. Fit all to one record."
            )
    found = {
        name: _leave_one_out(fit) if score == "loo" else forecast_scores(fit.contents, runs, progress)
        for name, fit in fits.items()
    }
    scores = pd.concat({name: table.score for name, table in found.items()}, axis=1).dropna()

    warnings = [
        f"The LOO score of {quoted(name)} is unreliable at {counted(int(table.doubtful.sum()), 'reading')} (Pareto k "
        f'over {MOST_PARETO_K}), as happens with outliers. If the ranking is close, use score="forecast".'
        for name, table in found.items()
        if score == "loo" and table.doubtful.any()
    ]
    if skipped := max(map(len, found.values())) - len(scores):
        warnings.append(
            f"The comparison leaves out {counted(skipped, 'reading')} in dead runs, which some fits did not use."
        )
    totals = scores.sum().sort_values(ascending=False)
    losses = scores[totals.index].rsub(scores[totals.index[0]], axis=0)
    # A run's forecasts all miss together, so for them the run is the independent unit.
    units = losses if score == "loo" else losses.groupby(next(iter(found.values())).run).sum()
    table = pd.DataFrame(
        {"elpd": totals, "elpd_diff": losses.sum(), "dse": units.std().fillna(0) * np.sqrt(len(units))}
    )
    table["parameters"] = [_size(fits[name]) for name in table.index]
    # One gross miss makes a loss and its error equally large, so the evidence is also judged with such misses capped.
    capped = units.clip(*np.array([-1, 1]) * LEAST_GAIN * (1 if score == "loo" else len(losses) / len(units)))
    clear = (table.elpd_diff > 2 * table.dse) | (capped.sum() > 2 * capped.std() * np.sqrt(len(units)))
    table["close"] = ~(clear & (table.elpd_diff > LEAST_GAIN))
    table["preferred"] = table.index == table.parameters[table.close].idxmin()
    verdict = _verdict(table, fits)
    table = table.drop(columns="close").rename_axis("model")
    table.attrs |= {"verdict": verdict, "warnings": warnings}
    raise_warnings(warnings)
    return table
