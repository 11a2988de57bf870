"""The records that ship with the package."""

import numpy as np
from numpy.testing import assert_allclose

import dyncal_pymc as dc


def test_cadmium_has_the_published_least_squares_fit():
    standards = dc.example("cadmium").standards
    assert_allclose(np.polyfit(standards.x, standards.y, 2), [-0.28741243, 16.43977401, 0.72881356], rtol=1e-7)
