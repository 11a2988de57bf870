"""Names for the kinds of array that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type FloatArray = NDArray[np.float64]
type IntArray = NDArray[np.int64]
type BoolArray = NDArray[np.bool_]

# A PyTensor variable. PyTensor is not imported here, because a fit whose model is in the cache never needs it.
type Tensor = Any
# For equations that are written once and serve both the sampler, as tensors, and the later stages, as arrays.
type ArrayOrTensor = Any
