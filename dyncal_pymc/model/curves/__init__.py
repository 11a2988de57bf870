"""The families of curves that an instrument may follow, one file each, and in ``roots.py`` their compiled inverses."""

from dyncal_pymc.model.curves.family import CurveFamily
from dyncal_pymc.model.curves.logistic import FiveParameterLogistic, FourParameterLogistic
from dyncal_pymc.model.curves.polynomial import Cubic, Line, LineThroughOrigin, Quadratic

_FAMILIES = (Line(), Quadratic(), Cubic(), LineThroughOrigin(), FourParameterLogistic(), FiveParameterLogistic())

# By the name that ``Spec.curve`` takes.
CURVES: dict[str, CurveFamily] = {family.name: family for family in _FAMILIES}
