"""What a component is shown of a finished fit, so that it can check its own assumptions or make its own table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.findings import Finding
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.residual_tests import MaximumLikelihood, Outliers

# Each check's chance of speaking up on a record that the model itself made.
FALSE_ALARM = 0.001
# Twice the gain in log-likelihood that has that chance, for a variance at a bound.
BOUND_EVIDENCE = 9.55
USE_ADAPTIVE = 'Spec.adaptive() with method="nuts" (--model adaptive --method nuts)'


def noise_ceiling(record: StandardisedRecord) -> float:
    """Return a bound on the noise variance for the checks, which is never the user's own too low one."""
    return max(record.max_noise_var, record.pooled.squares)


def better_curve(record: StandardisedRecord) -> str:
    """Return the remedy for a curve that does not fit."""
    higher = record.curve.next_curve
    # With no level to spare, a higher curve would pass through a wrong standard too, and hide it.
    levels_suffice = len(np.unique(record.x)) > record.curve.free_terms + 1
    if not higher:
        first = "Calibrate over a narrower range"
    elif levels_suffice:
        first = f'Try curve="{higher}" (--curve {higher})'
    else:
        first = f'Add a level of standards and try curve="{higher}" (--curve {higher})'
    return f"{first}, or check the standards' stated values."


@dataclass(frozen=True, eq=False)
class Evidence:
    """The standards as a fit leaves them.

    Attributes:
        record: The standards.
        whole: The system of all their readings, with no reading set aside.
        outliers: The readings that the others contradict, and the system of the rest.
        place: For each reading of the whole system, its place in ``record.standards``.
        curve_rows: For each of the rest, the design of the curve's own states.
        stated_var: For each reading of the whole system, the variance that the user stated, or 0.
        peak: For the paper's model, its most likely variances when the drift has no bound.
        draws: The parameters' draws, standardised.
        own_priors: The parameters whose priors are the user's.
        curve_moves: Whether any component lets the curve move.
        is_adaptive: Whether the spec has any of the adaptive parts.
    """

    record: StandardisedRecord
    whole: LinearSystem
    outliers: Outliers
    place: IntArray
    curve_rows: FloatArray
    stated_var: FloatArray
    peak: MaximumLikelihood | None
    draws: Mapping[str, FloatArray]
    own_priors: frozenset[str]
    curve_moves: bool
    is_adaptive: bool = False

    def model_with(self, switch: str) -> str:
        """Return what to advise for an adaptive part: the adaptive model, unless the user has chosen among them."""
        if not self.is_adaptive:
            return USE_ADAPTIVE
        return f"{switch}=True (--{switch.replace('_', '-')})"


# It returns a ``misfit`` if intervals are too narrow or biased, and a ``caution`` if the fit has allowed for it.
type Check = Callable[[Evidence], list[Finding]]


def no_check(evidence: Evidence) -> list[Finding]:
    """For a component that models what a general check would look for."""
    return []


@dataclass(frozen=True, eq=False)
class PosteriorView:
    """About a thousand draws of a fit.

    Attributes:
        record: The standards.
        steps: The parameters and inputs at each step.
        fastest_rate: Each draw's largest gain of variance in a unit of time, among the states that walk.
        mean_responses: Given the powers of one argument, the mean response at each of ``record.times``.
        prob: The probability of any interval.
    """

    record: StandardisedRecord
    steps: Steps
    fastest_rate: FloatArray
    mean_responses: Callable[[FloatArray], FloatArray]
    prob: float
