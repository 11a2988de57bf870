"""A model's log density and gradient as the sampler takes them.

The sampler sees one vector, the *point*: every free variable, transformed to the whole real line and laid end to end.
``Compiled`` is the machine code, which serves any data of the same types. ``Density`` joins it to one set of data.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple, Self

import numpy as np
from numba.core.ccallback import CFunc
from numpy.ctypeslib import as_ctypes
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.c_callbacks import pack

type Shapes = dict[str, tuple[int, ...]]


class Compiled(NamedTuple):
    """A model's two ``c_callbacks``.

    Attributes:
        density: Gives the log density and its gradient.
        expansion: Gives every variable, and then the starting point.
        keys: What finds each of the two in the cache.
        kinds: The types of the arrays that they take: the free variables' shapes end to end, and then the data.
        jitter: How far apart the chains start, for each free variable.
    """

    density: CFunc
    expansion: CFunc
    keys: list[str | None]
    kinds: list[tuple[str, int]]
    jitter: dict[str, float]


class Density(NamedTuple):
    """A compiled model with its data. ``free`` has the shapes of the point's parts, and ``shapes`` of the variables."""

    compiled: Compiled
    buffer: IntArray
    free: Shapes
    shapes: Shapes

    @classmethod
    def of(cls, compiled: Compiled, data: Sequence[ArrayLike], free: Shapes, shapes: Shapes) -> Self:
        """``data`` are in the order in which the model was compiled to take them."""
        extents = [length for shape in free.values() for length in shape]
        arrays = []
        for values, (dtype, _) in zip([extents, *data], compiled.kinds, strict=True):
            arrays.append(np.asarray(values, dtype))
        return cls(compiled, pack(arrays), free, shapes)

    @property
    def size(self) -> int:
        """The length of a point."""
        return sum(prod(shape) for shape in self.free.values())

    @property
    def expanded(self) -> int:
        """The length of all the variables, end to end."""
        return sum(prod(shape) for shape in self.shapes.values())

    @property
    def jitter(self) -> FloatArray:
        """How far apart the chains start, for each entry of a point."""
        widths = [self.compiled.jitter[name] for name in self.free]
        sizes = [prod(shape) for shape in self.free.values()]
        return np.repeat(widths, sizes)

    def start(self) -> FloatArray:
        """The model's starting point."""
        point = np.zeros(self.size)
        out = np.full(self.expanded + self.size, np.nan)
        self.compiled.expansion.ctypes(len(point), len(out), as_ctypes(point), as_ctypes(out), self.buffer.ctypes.data)
        return out[self.expanded :]

    def at(self, point: FloatArray) -> tuple[float, FloatArray]:
        """The log density and its gradient. The first is NaN if either is not finite."""
        point = np.array(point)
        gradient = np.empty(len(point))
        value = np.empty(1)
        status = self.compiled.density.ctypes(
            len(point), as_ctypes(point), as_ctypes(gradient), as_ctypes(value), self.buffer.ctypes.data
        )
        if status:
            return np.nan, gradient
        return float(value[0]), gradient

    def variables(self, expanded: FloatArray) -> dict[str, FloatArray]:
        """Each variable by name, from expansions that lie along the last axis."""
        variables = {}
        first = 0
        for name, shape in self.shapes.items():
            stop = first + prod(shape)
            values = np.array(expanded[..., first:stop])
            variables[name] = values.reshape(*expanded.shape[:-1], *shape)
            first = stop
        return variables
