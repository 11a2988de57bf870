"""``calibrate_each``: unrelated instruments or analytes, each fitted by itself, side by side."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.calibration import fit_quietly
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, printable, quoted, raise_warnings, require_probability
from dyncal_pymc.fit import Fit
from dyncal_pymc.inference.options import Options, settle_seed
from dyncal_pymc.io.reading.reader import read
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_contents import named
from dyncal_pymc.studies.methods import as_method
from dyncal_pymc.studies.workers import run_tasks

COLUMNS = ["instrument", "time", "sample", "n", "estimate", "sd", "lower", "upper", "flag"]


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """What ``calibrate_each`` found.

    Attributes:
        fits: Each record's ``Fit`` by name, in the order given.
        failures: For each of the others, why it has none.
    """

    fits: dict[str, Fit]
    failures: dict[str, str]

    def unknowns(self, prob: float = 0.95) -> pd.DataFrame:
        """The fits' tables one after another, with each record's name under ``instrument``."""
        require_probability("prob", prob)
        tables = [fit.unknowns(prob).assign(instrument=name)[COLUMNS] for name, fit in self.fits.items()]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)

    @property
    def warnings(self) -> list[str]:
        """The failures, and then each fit's own warnings."""
        failed = [f"{quoted(name)} has no fit: {reason}" for name, reason in self.failures.items()]
        return [*failed, *(text for name, fit in self.fits.items() for text in named(name, fit.warnings))]

    def __repr__(self) -> str:
        fitted = [
            f"{quoted(name)}: {counted(len(fit.data.unknowns), 'unknown')}, {counted(len(fit.warnings), 'warning')}."
            for name, fit in self.fits.items()
        ]
        total = counted(len(self.fits) + len(self.failures), "record")
        return "\n".join([f"Fitted {len(self.fits):,} of {total}.", *fitted, *self.warnings[: len(self.failures)]])


class _Task(NamedTuple):
    name: str
    data: Data
    spec: Spec
    options: Options


def _fit(task: _Task) -> tuple[str, Fit | str]:
    try:
        task.data.require_standards()
        return task.name, fit_quietly(task.data, task.spec, task.options, Progress(False))
    except DataError as error:
        return task.name, str(error)
    except Exception as error:
        return task.name, f"The fit failed ({type(error).__name__}: {printable(error)}). Fit it by itself to see where."


def _records(records: Any, reading: Mapping[str, Any]) -> dict[str, Data | str]:
    """Each instrument of each source, or why the source cannot be read."""
    if not isinstance(records, Mapping):
        several = isinstance(records, Iterable) and not isinstance(records, str | pd.DataFrame)
        sources = list(records) if several else [records]
        names = [os.fspath(s) if isinstance(s, str | os.PathLike) else f"record {k}" for k, s in enumerate(sources, 1)]
        if len(records := dict(zip(names, sources, strict=True))) < len(sources):
            raise DataError("A file is given twice. Give each once.")
    if not records:
        raise DataError("There are no records. Give at least one.")
    found: dict[str, Data | str] = {}
    for name, source in records.items():
        try:
            data = source if isinstance(source, Data) else read(source, **reading)
        except DataError as error:
            found[str(name)] = str(error)
            continue
        apart = len(data.instruments) > 1 or (bool(data.instruments) and len(records) == 1)
        prefix = f"{name}: " * (len(records) > 1)
        found |= {prefix + own: record for own, record in data.by_instrument.items()} if apart else {str(name): data}
    return found


def calibrate_each(
    records: Any,
    spec: Spec | Mapping[str, Spec] | None = None,
    method: str = Options.method,
    *,
    reading: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
    **options: Any,
) -> Batch:
    """Fit each record by itself, with nothing pooled. One that cannot be read or fitted does not stop the others.

    Args:
        records: A ``Data`` or anything that ``read`` takes; or several, in a list or in a dict by name. One with a
            column ``instrument`` is a record for each.
        spec: The model, or a dict of one for each name.
        method, options: As in ``calibrate``.
        reading: Options of ``read``, for every source.
        workers: The number of local processes. By default one a core.
        scheduler: The address of a Dask scheduler, to run there instead.
        seed: The same seed gives a record of the same name the same result, wherever and with whatever it is run.
        progress: Show a bar.

    >>> from dyncal_pymc import simulate
    >>> calibrate_each({"a": simulate(5, seed=1), "b": "missing.csv"}, method="sir").failures.keys()
    dict_keys(['b'])
    """
    found, shared = _records(records, reading or {}), Options(seed=settle_seed(seed))
    if isinstance(spec, Mapping) and (
        absent := [name for name, data in found.items() if isinstance(data, Data) and name not in spec]
    ):
        raise DataError(f"spec has none for {quoted(absent[0])}. Give one for each record, or one for all.")
    tasks, results = [], dict[str, Fit | str]()
    for name, data in found.items():
        if isinstance(data, str):
            results[name] = data
        else:
            own, how = as_method(
                {"spec": spec[name] if isinstance(spec, Mapping) else spec, "method": method, **options}
            )
            tasks.append(_Task(name, data, own, replace(how, seed=shared.stream(printable(name)) % 2**31)))
    with (
        Progress(progress).stage("Fitting each record", len(tasks)) as advance,
        closing(run_tasks(_fit, tasks, workers, scheduler)) as done,
    ):
        for name, result in done:
            results[name] = result
            advance(1)
    fits = {name: result for name in found if isinstance(result := results[name], Fit)}
    batch = Batch(fits, {name: str(results[name]) for name in found if name not in fits})
    raise_warnings(batch.warnings)
    return batch
