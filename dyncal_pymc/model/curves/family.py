"""``CurveFamily``: what the rest of the package may ask of a kind of curve.

Every curve is a polynomial in some *argument* u. The polynomial's coefficients drift, and the filter integrates them
out. For most families u is x itself. A family may instead bend x into u, by *shape parameters* that are sampled.

A curve changes in a few ways, called its *parts*: offset, gain, and for a bent polynomial its shape and twist. The
methods here are those of a plain polynomial, and a family overrides what differs.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray
from dyncal_pymc.model.curves.roots import Landmarks
from dyncal_pymc.model.lookups import Lookup, Points, ShapeChange
from dyncal_pymc.model.parameters import Input, Parameter
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.polynomials import TERM_NAMES, powers


class LevelMedians(NamedTuple):
    levels: FloatArray
    medians: FloatArray
    readings: FloatArray


def level_medians(x: FloatArray, y: FloatArray) -> LevelMedians:
    order = np.lexsort((y, x))
    levels, first, count = np.unique(x[order], return_index=True, return_counts=True)
    below = y[order][first + (count - 1) // 2]
    above = y[order][first + count // 2]
    return LevelMedians(levels, (below + above) / 2, count.astype(float))


def tamed(x: FloatArray, y: FloatArray) -> FloatArray:
    """Responses held within reach of the medians, so that a gross error cannot set a constant."""
    medians = level_medians(x, y).medians
    reach = np.ptp(medians)
    if not reach:
        return y
    return y.clip(medians.min() - reach, medians.max() + reach)


# A first estimate of a family's shape parameters, standardised, or None if it has none.
type Shape = tuple[float, ...] | None


class CurveFamily:
    """The interface of a family, on the standardised scale.

    Attributes:
        name: What ``Spec.curve`` calls it.
        terms: The length of its polynomial.
        levels_needed: How many distinct standards fix a curve.
        part_names: The ways in which it changes.
        next_curve: The family to suggest when this one does not fit.
        through_origin: Whether it is held to x = y = 0.
        needs_log_x: Whether x is always on a log axis, where a blank is allowed.
        levels_off: Whether it has asymptotes and never turns, as a logistic does.
        flat_flag: The flag of an unknown near the place where the curve is flat.
    """

    name: ClassVar[str]
    terms: ClassVar[int]
    levels_needed: ClassVar[int]
    part_names: ClassVar[tuple[str, ...]]
    next_curve: ClassVar[str | None] = None
    through_origin: ClassVar[bool] = False
    needs_log_x: ClassVar[bool] = False
    levels_off: ClassVar[bool] = False
    flat_flag: ClassVar[str] = "near_vertex"

    # The polynomial.

    @property
    def free_terms(self) -> int:
        """How many of the polynomial's coefficients can vary apart."""
        return min(self.terms, self.levels_needed)

    @property
    def term_names(self) -> list[str]:
        return list(TERM_NAMES[: self.terms])

    def free_basis(self, x_scale: Scale) -> FloatArray:
        """Columns that span the polynomials which the family allows."""
        return np.eye(self.terms)

    def argument_scale(self, x_scale: Scale) -> Scale:
        """Return the axis on which a user is shown the polynomial's coefficients."""
        return x_scale

    def argument_range(self, u: FloatArray) -> tuple[float, float]:
        """Return the stretch over which the parts are defined, given the standards' arguments."""
        return u.min(), u.max()

    def lowest(self, coefficients: FloatArray, u: FloatArray) -> float:
        """Return the response from which gain and growing noise are measured."""
        return float((powers(u, self.terms) @ coefficients).min())

    def part_basis(self, signal: FloatArray, u: FloatArray) -> FloatArray:
        """Return a column for each part, of height one where it is largest. Shape and twist vanish at both ends."""
        low, high = self.argument_range(u)
        place = Polynomial([-low, 1]) / (high - low)
        typical = Polynomial(signal)
        top = np.abs(typical(np.linspace(low, high, 101))).max()
        # A curve that ends about where it began is all shape, so a tilt stands in for its gain.
        rises = abs(typical(high) - typical(low)) > 0.3 * top
        arch = 4 * place * (1 - place)
        parts = {
            "offset": Polynomial([1]),
            "gain": typical / top if rises else place,
            "shape": arch,
            "twist": 1.5 * 3**0.5 * arch * (2 * place - 1),
        }
        return np.column_stack([np.pad(parts[name].coef, (0, 4))[: self.terms] for name in self.part_names])

    # The argument, and the shape parameters that make it.

    def parameters(self) -> list[Parameter]:
        return []

    def first_shape(self, x: FloatArray, y: FloatArray) -> Shape:
        """Estimate the shape parameters from the standards."""
        return None

    def first_values(self, shape: Shape, x_scale: Scale) -> dict[str, float]:
        """Return that estimate as values of ``parameters``."""
        return {}

    def first_argument(self, x: FloatArray, shape: Shape) -> FloatArray:
        """u under that estimate."""
        return x

    def argument_slope(self, u: FloatArray, shape: Shape) -> FloatArray | float:
        """du/dx under that estimate."""
        return 1.0

    def argument_direction(self, shape: Shape) -> float:
        """1 if u rises with x, and −1 if it falls."""
        return 1.0

    def inputs(self, shape: Shape, x_scale: Scale, strongest: float) -> dict[str, Input]:
        """Return what the arguments need beside the parameters. ``strongest`` is the standard of most signal."""
        return {}

    def prior_inputs(self, guesses: Sequence[dict[str, float]], x_scale: Scale) -> dict[str, FloatArray]:
        """Return the priors' constants in the units ``x_scale``, given each instrument's first values."""
        return {}

    def argument(self, x: ArrayOrTensor, given: Lookup, change: ShapeChange) -> ArrayOrTensor:
        """u for any values of the parameters, in runs whose shapes differ from the typical one by ``change``."""
        return x

    def signal_argument(self, x: ArrayOrTensor, given: Lookup) -> ArrayOrTensor:
        """Return what the typical signal, which sets the noise, is a polynomial in."""
        return x

    def shape_rows(self, points: Points) -> FloatArray:
        """Return a column for each shape parameter: the change in the response for one prior sd of it."""
        return np.empty((len(points.x), 0))

    # Whole curves, as the arrays that ``roots.py`` takes.

    def whole_curves(self, coefficients: FloatArray, given: Lookup, change: ShapeChange) -> FloatArray:
        """Polynomials shaped (..., time, term), with whatever else it takes to evaluate them."""
        return coefficients

    def shape_values(self, curves: FloatArray, x_scale: Scale) -> dict[str, FloatArray]:
        """Return the shape parameters of whole curves, in the user's units."""
        return {}

    def closest_points(self, marks: Landmarks, rows: np.ndarray, offsets: FloatArray) -> FloatArray:
        """For some ``rows`` of curves that miss a response: values of x around their closest approach to it."""
        around_turns = marks.turns[rows, :, None] + offsets
        return around_turns.reshape(len(rows), 2 * len(offsets))
