"""``OwnMethod``: a user's function from a record to a table, as one of the methods that are compared."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, described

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
