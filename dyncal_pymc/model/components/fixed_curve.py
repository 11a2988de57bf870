"""No drift: one curve for all times, as ``Spec(drift=False)`` asks.

    β[t] = β[t-1]

The curve has the prior that it would have had if it walked. So comparing the two fits asks only whether the instrument
drifts.
"""

from dataclasses import dataclass, replace

from dyncal_pymc.findings import Finding, misfit
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.evidence import BOUND_EVIDENCE, FALSE_ALARM, Check, Evidence, noise_ceiling
from dyncal_pymc.model.components.base.state_blocks import WalkingStates
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid
from dyncal_pymc.statespace.residual_tests import find_outliers, most_likely


def _no_drift(steps: Steps) -> float:
    return 0.0


@dataclass(frozen=True)
class FixedCurve(Component):
    """The curve of the component ``walk``, held still."""

    walk: Component

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        walking = self.walk.prepare(record, grid)
        [curve] = walking.states
        assert isinstance(curve, WalkingStates)
        return Contribution([replace(curve, rate=_no_drift)], walking.inputs)

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        return {"drift": _ignored_drift}


def _ignored_drift(evidence: Evidence) -> list[Finding]:
    if evidence.curve_moves:
        return []
    record = evidence.record
    outliers, drifting = find_outliers(record.series, noise_ceiling(record), FALSE_ALARM)
    still = most_likely(record.series.take(outliers.kept), noise_ceiling(record), 1e-10)
    if not 2 * (drifting.log_likelihood - still.log_likelihood) > BOUND_EVIDENCE:
        return []
    return [
        misfit(
            "drift",
            "The model has no drift, but the standards do drift, so one fixed curve is wrong at most times. Remove "
            "drift=False (--no-drift).",
        )
    ]
