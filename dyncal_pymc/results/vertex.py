"""The turning point of a quadratic curve, draw by draw.

The curve y = a + b x + c x² turns at x = −b / 2c, where y = a + b x / 2. The paper calls these h and k.
"""

from typing import TYPE_CHECKING

from dyncal_pymc.errors import DataError
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results.fit_contents import FitContents

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def require_vertex(fit: FitContents) -> None:
    if fit.spec.curve != "quadratic" or fit.method == "static":
        raise DataError('A posterior of the vertex needs curve="quadratic", and a method other than "static".')
    fit.require_one()


def vertex_draws(coefficients: "DataArray", spec: Spec) -> "Dataset":
    """``x`` and ``y`` in the user's units, from the ``coefficients`` that ``idata`` holds."""
    intercept, slope, curvature = (coefficients.sel(term=term, drop=True) for term in coefficients.term.to_numpy())
    x = -slope / (2 * curvature)
    y = intercept + slope * x / 2
    if spec.log_x:
        x = 10**x
    if spec.log_y:
        y = 10**y
    return x.to_dataset(name="x").assign(y=y)
