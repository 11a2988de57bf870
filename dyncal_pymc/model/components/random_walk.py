"""The paper's drift: the curve's coefficients take a random walk.

    β[t] = β[t-1] + N(0, elapsed · drift_var · Ω)        Ω = (X'X)⁻¹ for one run's standards

The states are the coefficients in a basis where Ω is the identity, so each state walks by itself. ``drift_var`` is
uniform up to ``noise_var``, and that prior stands in ``calibration_model.py``.
"""

from dataclasses import dataclass

from dyncal_pymc.arrays import ArrayOrTensor
from dyncal_pymc.findings import Finding, misfit
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.evidence import BOUND_EVIDENCE, Check, Evidence, noise_ceiling
from dyncal_pymc.model.components.base.state_blocks import WalkingStates
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid
from dyncal_pymc.statespace.residual_tests import MaximumLikelihood, most_likely


def _rate(steps: Steps) -> ArrayOrTensor:
    return steps["drift_var"]


@dataclass(frozen=True)
class RandomWalk(Component):
    def parameters(self) -> list[Parameter]:
        return [Parameter("drift_var", None, meaning="size of the drift", unit=Unit.Y_SQUARED, source="drift")]

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        prior = record.series.walk
        curve = WalkingStates(
            name="curve", is_curve=True, basis=prior.basis, start=prior.start, start_var=prior.start_var, rate=_rate
        )
        return Contribution(states=[curve])

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        # Among other instruments, the bound is on the typical one alone.
        return {} if record.among_others else {"drift": _presses_on_bound}


def _presses_on_bound(evidence: Evidence) -> list[Finding]:
    if "drift_var" in evidence.own_priors:
        return []
    reasons = []
    share = (evidence.draws["drift_var"] > 0.9 * evidence.draws["noise_var"]).mean()
    if share > 0.5:
        reasons.append(f"{share:.0%} of draws are above 0.9 times this limit")
    peak = evidence.peak
    if peak is not None and peak.drift_var > peak.noise_var and (reasons or _bound_is_rejected(evidence, peak)):
        reasons.append(_favoured_ratio(evidence, peak))
    if not reasons:
        return []
    return [
        misfit(
            "drift_bound",
            "This instrument drifts more than the paper's model allows. The drift variance is at the upper limit of "
            f"its prior, the noise variance: {' and '.join(reasons)}. Use {evidence.model_with('free_drift')}.",
        )
    ]


def _bound_is_rejected(evidence: Evidence, peak: MaximumLikelihood) -> bool:
    record = evidence.record
    bounded = most_likely(record.series.take(evidence.outliers.kept), noise_ceiling(record))
    return 2 * (peak.log_likelihood - bounded.log_likelihood) > BOUND_EVIDENCE


def _favoured_ratio(evidence: Evidence, peak: MaximumLikelihood) -> str:
    ratio = peak.drift_var / peak.noise_var
    rounded = float(f"{ratio:.2g}")
    times = "over 10,000" if ratio > 1e4 else f"{rounded:,g}"
    aside = ", without the outliers," if len(evidence.outliers.rows) else ""
    return f"the standards{aside} suggest {times} times this limit"
