"""On a log axis of y, an error of fixed size in the response matters less as the response grows."""

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor
from dyncal_pymc.model.lookups import Points
from dyncal_pymc.model.parameters import Input
from dyncal_pymc.model.record.standardised_record import StandardisedRecord

# Far below the standards the curve says nothing of the response, so the share grows by no more decades than this.
MOST_DECADES = 2.0


def decades_input(record: StandardisedRecord) -> Input:
    """The decades of response in one unit of the model's y."""
    return Input(np.array(float(record.units.y.spread)), y_power=-1)


def lowest_over_response(points: Points, decades: ArrayOrTensor) -> ArrayOrTensor:
    """The lowest standard's response over the response at each point."""
    below_lowest = -points.signal * decades
    too_far = below_lowest > MOST_DECADES
    return np.exp(np.log(10) * (below_lowest - too_far * (below_lowest - MOST_DECADES)))
