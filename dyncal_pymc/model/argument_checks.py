"""Checks on numbers that a user gives. Each returns the value in one plain form, or says what to give instead."""

from collections.abc import Iterable, Mapping

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.errors import DataError, quoted


def finite_array(value: object) -> FloatArray | None:
    """``value`` as finite numbers, or None if it is anything else."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return None
    return array if np.isfinite(array).all() else None


def checked_number(name: str, value: object, positive: bool = True) -> float:
    array = finite_array(value)
    if array is None or array.ndim or (positive and array <= 0):
        kind = "positive" if positive else "finite"
        raise DataError(f"{name} cannot be {quoted(value)}. Give a {kind} number.")
    return float(array)


def checked_switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise DataError(f"{name} cannot be {quoted(value)}. Give True or False.")
    return bool(value)


def checked_centre_and_spread(name: str, value: object) -> tuple[float, float]:
    array = finite_array(value)
    if array is None or array.shape != (2,) or array[1] <= 0:
        raise DataError(f"{name} cannot be {quoted(value)}. Give two numbers: a centre and a positive spread.")
    return float(array[0]), float(array[1])


def checked_names(name: str, value: object) -> tuple[str, ...]:
    """One label or several, each once."""
    given = [value] if isinstance(value, str) else value
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise DataError(f'{name} cannot be {quoted(value)}. Give a list of names, such as ["a", "b"].')
    names = tuple(dict.fromkeys(str(each).strip() for each in given))
    if "" in names:
        raise DataError(f"{name} holds an empty name. Leave it out.")
    return names
