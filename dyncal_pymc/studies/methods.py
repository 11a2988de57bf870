"""The methods that are compared, in the forms in which a user may give them.

One method is a name such as ``"sir"``, a ``Spec``, a dict of ``calibrate``'s arguments, or the user's own function.
Several are a list, or a dict that labels them.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from hashlib import sha256
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, described, require_choice
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options

ANSWER = ["estimate", "lower", "upper"]
CONTRACT = "Return a DataFrame with a row for each row of data.unknowns, and the columns estimate, lower and upper."


@dataclass(frozen=True, repr=False)
class OwnMethod:
    """``function`` takes a ``Data``. If it has an argument named ``prob`` or ``seed``, it is given that too."""

    function: Callable[..., Any]

    def __repr__(self) -> str:
        return f"your function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def digest(self) -> str:
        """It changes if the function is edited. One from a module is pickled by name, so its source counts too."""
        source = ""
        with suppress(OSError, TypeError):
            source = inspect.getsource(self.function)
        return sha256(source.encode() + cloudpickle.dumps(self.function)).hexdigest()

    def _wanted(self, **offered: object) -> dict[str, object]:
        names = inspect.signature(self.function).parameters
        return {name: value for name, value in offered.items() if name in names}

    def table(self, data: Data, prob: float, seed: int) -> pd.DataFrame:
        """``ANSWER`` for each row of ``data.unknowns``. Any failure is a ``DataError``, as a refusal of ours is."""
        # The other methods must see the record as it was, whatever the function does to it.
        own_copy = replace(data, table=data.table.copy())
        try:
            found = self.function(own_copy, **self._wanted(prob=prob, seed=seed))
        except DataError:
            raise
        except Exception as error:
            raise DataError(f"{self!r} raised {described(error)}") from error
        return self._checked(found, data)

    def _checked(self, found: Any, data: Data) -> pd.DataFrame:
        if not isinstance(found, pd.DataFrame) or "estimate" not in found:
            raise DataError(f"{self!r} returned no table with a column estimate. {CONTRACT}")
        # A fit's own table is of the original samples, so it is taken back to the portions that were read.
        is_of_samples = data.is_diluted and "dilutions" in found
        expected = len(data.samples if is_of_samples else data.unknowns)
        if len(found) != expected:
            raise DataError(f"{self!r} returned {counted(len(found), 'row')} for {expected:,} unknowns. {CONTRACT}")
        if found.index.is_unique and found.index.isin(range(expected)).all():
            found = found.sort_index()
        try:
            numbers = found.reindex(columns=ANSWER).to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise DataError(f"{self!r} returned values that are not numbers. {CONTRACT}") from None
        if is_of_samples:
            numbers = numbers[data.sample_numbers] / data.unknowns.dilution.to_numpy()[:, None]
        table = pd.DataFrame(numbers, data.unknowns.index, ANSWER)
        if (table.lower > table.upper).any():
            raise DataError(f"{self!r} returned an interval whose lower end is above its upper end. Swap them.")
        return table


# A plain tuple, because its repr is part of a study's result and of the keys in its checkpoint.
type Method = tuple[Spec, Options]
type Settings = str | Spec | Mapping[str, Any] | Callable[..., Any]


def as_method(settings: str | Spec | Mapping[str, Any]) -> Method:
    """Return a method in any of its forms, checked. It may not have a seed, which is the comparison's to give."""
    if isinstance(settings, Spec):
        return settings, Options()
    if not isinstance(settings, Mapping):
        settings = {"method": settings}

    allowed = ["spec", *(field.name for field in fields(Options) if field.name != "seed")]
    for name in settings:
        require_choice("A method's setting", name, allowed)
    options = dict(settings)
    spec = options.pop("spec", None) or Spec()
    if not isinstance(spec, Spec):
        raise DataError("A method's spec must be a dc.Spec.")
    checked = Options(**options)
    return spec.for_method(checked.method), checked


def as_any_method(settings: Settings) -> Method | OwnMethod:
    """``as_method``, where a user's own function will do too."""
    return OwnMethod(settings) if callable(settings) else as_method(settings)


def _own_name(item: object) -> str:
    if isinstance(item, str):
        return item
    return getattr(item, "__name__", repr(item))


def by_name(items: object, plural: str) -> dict[str, Any]:
    """Return a dict as it is; otherwise one item or several, each under its own name or description."""
    if isinstance(items, Mapping):
        named = {str(name): item for name, item in items.items()}
    else:
        several = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
        named = {_own_name(item): item for item in several}
        if len(named) < len(several):
            raise DataError(f"Two {plural} have the same name. Give them as a dict, with a name for each.")
    if not named:
        raise DataError(f"There are no {plural}. Give at least one.")
    return named
