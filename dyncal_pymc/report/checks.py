"""The checks that the report makes beyond the fit's own: ArviZ's summary, the predictions' calibration, and SIR.

Calibration is judged by the leave-one-out probability integral transform (LOO-PIT). For each standard, this is the
share of its predictions from all the others that lie below it. If the model holds, these shares are uniform.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.convergence import LEAST_SIZE
from dyncal_pymc.diagnostics.pointwise import pointwise
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.methods import solve
from dyncal_pymc.inference.sampler_agreement import compare_samplers, sir_options
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.plots.sampler_agreement import plot_agreement
from dyncal_pymc.progress import Progress
from dyncal_pymc.report.figures import Picture, as_picture, loo_pit_picture, new_figure, traces_picture
from dyncal_pymc.results.display import as_text
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior

SUMMARY_FORMATS = {
    "mean": "{:.4g}",
    "sd": "{:.2g}",
    "eti95_lb": "{:.4g}",
    "eti95_ub": "{:.4g}",
    "ess_bulk": "{:,.0f}",
    "ess_tail": "{:,.0f}",
    "r_hat": "{:.3f}",
}
# The predictions of the standards that may be held at once.
MOST_PREDICTIONS = 4e6


class PosteriorChecks(NamedTuple):
    """``coverage`` is the share of the standards that each predictive interval holds, by its percentage."""

    summary: pd.DataFrame
    traces: Picture
    coverage: dict[int, float]
    calibration: Picture


class SirCheck(NamedTuple):
    """The verdict of the cross-check by SIR, or the reason that there is none."""

    text: str
    agree: bool | None = None
    picture: Picture | None = None


def _arviz_summary(chains: dict[str, FloatArray]) -> pd.DataFrame:
    import arviz_stats
    import xarray as xr

    # A name may hold a user's label, which need not be one that xarray allows.
    posterior = xr.Dataset({f"v{place}": (("chain", "draw"), values) for place, values in enumerate(chains.values())})
    tree = xr.DataTree.from_dict({"posterior": posterior})
    summary = arviz_stats.summary(tree, ci_prob=0.95, ci_kind="eti", round_to="none")
    summary = summary.loc[list(posterior)].set_axis(list(chains))
    table = pd.DataFrame({name: summary[name].astype(float).map(form.format) for name, form in SUMMARY_FORMATS.items()})
    table = table.rename(columns={"eti95_lb": "2.5%", "eti95_ub": "97.5%"})
    return as_text(table.rename_axis("parameter").reset_index())


def _loo_pit(posterior: Posterior) -> FloatArray:
    problem = posterior.problem
    draw_count = int(np.clip(MOST_PREDICTIONS / len(problem.x), 100, 1000))
    predictions = pointwise(problem, posterior.standards_paths.about(draw_count)).replicate
    count_below = (predictions < problem.standards.y.to_numpy()).sum(axis=0)
    return np.asarray((count_below + 0.5) / (len(predictions) + 1))


def check_posterior(posterior: Posterior) -> PosteriorChecks:
    chains = posterior.chains()
    loo_pit = _loo_pit(posterior)
    from_middle = np.abs(loo_pit - 0.5)
    return PosteriorChecks(
        summary=_arviz_summary(chains),
        traces=traces_picture(chains),
        coverage={percent: float(np.mean(from_middle < percent / 200)) for percent in (50, 80, 95)},
        calibration=loo_pit_picture(loo_pit),
    )


def check_by_sir(fit: FitResults) -> SirCheck:
    """Sample the same posterior by SIR, where that can be done, and compare."""
    if fit.method != "nuts" or fit.options["draws"] * fit.options["chains"] < LEAST_SIZE:
        return SirCheck(f'Not checked: it applies to fits by method="nuts" with {LEAST_SIZE} draws or more.')
    if fit.has_several or fit.is_member or fit.history.updates:
        return SirCheck("Not checked: it applies to one instrument by itself, before any update.")
    options = sir_options(Options(**fit.options))
    try:
        by_sir = solve(fit.data, fit.spec, options, Progress(False))
    except DataError:
        return SirCheck(
            "Not checked: it applies only to the paper's model and priors, which are all that SIR can sample."
        )
    agreement = compare_samplers(fit, by_sir)
    figure = plot_agreement(agreement, fit, by_sir, new_figure(5))
    return SirCheck(agreement.verdict, agreement.agree, as_picture(figure, "NUTS against SIR."))
