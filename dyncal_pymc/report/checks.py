"""The checks that the report adds to the fit's own: ArviZ's summary, predictions, SIR, priors and a validation.

Calibration is judged by the leave-one-out probability integral transform (LOO-PIT). For each standard, this is the
share of its predictions from all the others that lie below it. If the model holds, these shares are uniform.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.convergence import LEAST_SIZE
from dyncal_pymc.diagnostics.pointwise import pointwise
from dyncal_pymc.errors import DataError, listed, printable, quoted
from dyncal_pymc.inference.methods import solve
from dyncal_pymc.inference.prior_checks.sensitivity import prior_sensitivity
from dyncal_pymc.inference.sampler_agreement import compare_samplers, sir_options
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.plots.sampler_agreement import plot_agreement
from dyncal_pymc.progress import Progress
from dyncal_pymc.report.figures import Picture, as_picture, loo_pit_picture, new_figure, traces_picture
from dyncal_pymc.report.provenance import data_hash
from dyncal_pymc.report.verdict import ABOUT_RESULTS, OTHER_FAULT, Point
from dyncal_pymc.results.display import as_text
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.standardising.curve_choice import choose_curve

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


class PriorSection(NamedTuple):
    """``outcome`` is its line in the list of checks."""

    outcome: str
    table: pd.DataFrame
    findings: list[Point]


def _described(fit: FitResults, names: pd.Index) -> list[str]:
    problem = next(iter(fit.posteriors("A check of the priors").values())).problem
    meanings = {name: each.meaning for name, each in problem.parameters.items()}
    meanings |= {name: each.meaning for name, each in problem.auxiliary_vars.items()}
    return [f"{name} ({meanings[name]})" if meanings.get(name) else printable(name) for name in names]


def prior_section(fit: FitResults) -> PriorSection:
    if fit.method == "static":
        return PriorSection("Does not apply: least squares has no priors.", pd.DataFrame(), [])
    try:
        table = prior_sensitivity(fit)
    except DataError as error:
        return PriorSection(f"Not checked. {error}", pd.DataFrame(), [])
    if table.empty:
        return PriorSection("Not checked: no unknown has a value.", pd.DataFrame(), [])

    columns = {
        "prior": _described(fit, table.index),
        "width of an interval": table.width.map("{:+z.0%}".format),
        "shift of an estimate, in sds": table["shift"].map("{:.2f}".format),
        "sensitive results": table.sensitive.map("{:.0%}".format),
    }
    shown = pd.DataFrame(columns)
    sensitive = table[table.sensitive > 0]
    if sensitive.empty:
        return PriorSection("No result is sensitive to a prior.", shown, [])
    which = "The results are" if sensitive.sensitive.max() > 0.9 else "Some results are"
    outcome = f"{which} sensitive to the prior of {listed(_described(fit, sensitive.index), 2)}."
    remedy = "The standards say little about it. Read more standards, or state what you know with Spec(priors=…)."
    return PriorSection(outcome, shown, [Point(ABOUT_RESULTS, f"{outcome} {remedy}", "priors")])


HIDDEN = {
    "run": "standards of hidden calibrations",
    "future": "standards of later calibrations",
    "level": "standards of hidden levels",
    None: "check samples",
}
# Coverage is too low if it is this unlikely, with the readings that were hidden together counted as one.
TOO_UNLIKELY = 0.01
# Another method is clearly better if its score is under this share of the fit's.
CLEARLY_BETTER = 2 / 3
REMEDY = 'Make it with dc.validate(fit.data, fit.spec, leave_out="run").'


@runtime_checkable
class Validated(Protocol):
    """A ``Validation``. That is made of whole fits, so the report does not import it."""

    @property
    def readings(self) -> pd.DataFrame: ...

    @property
    def prob(self) -> float: ...

    @property
    def leave_out(self) -> str | None: ...

    @property
    def warnings(self) -> list[str]: ...

    @property
    def data(self) -> Data | None: ...

    @property
    def methods(self) -> Mapping[str, tuple[Spec, Options]]: ...

    def table(self) -> pd.DataFrame: ...

    def shown(self) -> list[tuple[str, pd.DataFrame, list[str]]]: ...


class ValidationSection(NamedTuple):
    """``outcome`` is its line in the list of checks. Each table has a caption and remarks."""

    outcome: str
    tables: list[tuple[str, pd.DataFrame, list[str]]]
    warnings: list[str]
    findings: list[Point]


def _own_label(fit: FitResults, validation: object) -> str:
    """Return the label of the validation's method which is the fit's own."""
    if not isinstance(validation, Validated):
        raise DataError(f"validation must be what dc.validate returns. {REMEDY}")
    if validation.data is None or data_hash(validation.data) != data_hash(fit.data):
        raise DataError(f"This validation is of another record. {REMEDY}")
    for label, (spec, options) in validation.methods.items():
        is_same_kind = (options.method == "static") == (fit.method == "static")
        is_same_spec = choose_curve(fit.data, spec).spec == fit.spec
        if is_same_spec and is_same_kind and options.window == fit.options["window"]:
            return label
    raise DataError(f"None of this validation's methods has the fit's spec and method. {REMEDY}")


def _covers_too_seldom(fit: FitResults, own: pd.DataFrame, validation: Validated) -> bool:
    runs = fit.data.standards.run.reindex(own.row).nunique()
    units = max(runs, own.level.nunique()) if validation.leave_out == "level" else runs or len(own)
    coverage = own.covered.mean()
    # The binomial's tail, for counts that need not be whole.
    chance = special.betainc(units * (1 - coverage) + 1e-9, units * coverage + 1, 1 - validation.prob)
    return bool(chance < TOO_UNLIKELY)


def validation_section(fit: FitResults, validation: Validated | None) -> ValidationSection:
    if validation is None:
        return ValidationSection("Not checked. Ask for it with --validate, or report(validation=…).", [], [], [])
    label = _own_label(fit, validation)
    readings = validation.readings
    own = readings[(readings.estimator == label) & ((readings.check == "") | (validation.leave_out is None))]
    outcome = (
        f"This model's {100 * validation.prob:g}% intervals hold {own.covered.mean():.0%} of the {len(own):,} "
        f"{HIDDEN[validation.leave_out]}."
    )
    findings = []
    if _covers_too_seldom(fit, own, validation):
        findings.append(Point(OTHER_FAULT, f"{outcome} That is too few. Try another model or curve.", "validation"))
    scores = validation.table().score
    if scores.min() < CLEARLY_BETTER * scores[label]:
        text = (
            f"In the validation, {quoted(scores.idxmin())} did clearly better than this model: it scored "
            f"{scores.min():.3g} against {scores[label]:.3g}. Consider using that method."
        )
        findings.append(Point(ABOUT_RESULTS, text, "validation"))
    return ValidationSection(outcome, validation.shown(), validation.warnings, findings)
