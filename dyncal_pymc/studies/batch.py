"""``calibrate_each``: unrelated instruments or analytes, each fitted by itself, side by side.

Nothing is pooled between them, so they can run in separate processes. To let instruments share drift or samples, give
them to ``calibrate`` in one table instead.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.calibration import fit_quietly
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, printable, quoted, require_probability
from dyncal_pymc.findings import Finding, HasFindings, raise_warnings
from dyncal_pymc.fit import Fit
from dyncal_pymc.io.reading.reader import as_record
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options, settle_seed
from dyncal_pymc.progress import Progress
from dyncal_pymc.studies.methods import as_method
from dyncal_pymc.studies.workers import run_tasks

COLUMNS = ["instrument", "time", "sample", "n", "estimate", "sd", "lower", "upper", "flag"]


@dataclass(frozen=True, eq=False, repr=False)
class Batch(HasFindings):
    """What ``calibrate_each`` found.

    Attributes:
        fits: Each record's ``Fit`` by name, in the order given.
        failures: For each of the others, why it has none.
    """

    fits: dict[str, Fit]
    failures: dict[str, str]

    def unknowns(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the fits' tables one after another, with each record's name under ``instrument``."""
        require_probability("prob", prob)
        tables = [fit.unknowns(prob).assign(instrument=name) for name, fit in self.fits.items()]
        if not tables:
            return pd.DataFrame(columns=COLUMNS)
        table = pd.concat(tables, ignore_index=True)
        return table[COLUMNS + [name for name in table if name not in COLUMNS]]

    @property
    def findings(self) -> list[Finding]:
        """The failures, and then each fit's own findings. Those of a file's reading are given once."""
        findings = [Finding("no_fit", text) for text in self._failure_messages()]
        for name, fit in self.fits.items():
            findings += [each if each.stage == "reading" else replace(each, instrument=name) for each in fit.findings]
        return list(dict.fromkeys(findings))

    def _failure_messages(self) -> list[str]:
        return [f"{quoted(name)} has no fit: {reason}" for name, reason in self.failures.items()]

    def __repr__(self) -> str:
        total = counted(len(self.fits) + len(self.failures), "record")
        lines = [f"Fitted {len(self.fits):,} of {total}."]
        for name, fit in self.fits.items():
            unknowns = counted(len(fit.data.samples), "unknown")
            lines.append(f"{quoted(name)}: {unknowns}, {counted(len(fit.warnings), 'warning')}.")
        return "\n".join(lines + self._failure_messages())


class _Task(NamedTuple):
    name: str
    data: Data
    spec: Spec
    options: Options


def _fit(task: _Task) -> tuple[str, Fit | str]:
    """Return the record's name, and its fit or the reason that it has none."""
    try:
        task.data.require_standards()
        return task.name, fit_quietly(task.data, task.spec, task.options, Progress(False))
    except DataError as error:
        return task.name, str(error)
    except Exception as error:
        return task.name, f"The fit failed ({type(error).__name__}: {printable(error)}). Fit it by itself to see where."


def _sources_by_name(records: Any) -> Mapping[str, Any]:
    """A file goes by its path, and any other source that has no name by its number."""
    if isinstance(records, Mapping):
        return records
    is_several = isinstance(records, Iterable) and not isinstance(records, str | pd.DataFrame)
    sources = {}
    for number, source in enumerate(records if is_several else [records], 1):
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else f"record {number}"
        if name in sources:
            raise DataError("A file is given twice. Give each once.")
        sources[name] = source
    return sources


def _by_instrument(data: Data) -> dict[str, Data]:
    """Each stands alone from here on, so each keeps what was said of the whole source."""
    return {name: replace(own, notes=data.notes, reading=data.reading) for name, own in data.by_instrument.items()}


def read_records(given: Any, reading: Mapping[str, Any]) -> dict[str, Data | str]:
    """Return each instrument of each source by name, or why the source cannot be read."""
    sources = _sources_by_name(given)
    if not sources:
        raise DataError("There are no records. Give at least one.")
    records: dict[str, Data | str] = {}
    for name, source in sources.items():
        try:
            data = source if isinstance(source, Data) else as_record(source, reading, splits_analytes=True)
        except DataError as error:
            records[str(name)] = str(error)
            continue
        if len(sources) == 1 and data.instruments:
            records.update(_by_instrument(data))
        elif len(data.instruments) > 1:
            for instrument, record in _by_instrument(data).items():
                records[f"{name}: {instrument}"] = record
        else:
            records[str(name)] = data
    return records


def _plan_tasks(
    records: dict[str, Data], spec: Spec | Mapping[str, Spec] | None, settings: dict[str, Any], seed: int
) -> list[_Task]:
    """Each record's seed comes from its name, so that it does not depend on the other records."""
    specs = spec if isinstance(spec, Mapping) else dict.fromkeys(records, spec)
    for name in records:
        if name not in specs:
            raise DataError(f"spec has no entry for {quoted(name)}. Give one for each record, or one for all.")
    streams = Options(seed=seed)
    tasks = []
    for name, data in records.items():
        own_spec, options = as_method({"spec": specs[name], **settings})
        own_seed = streams.stream(printable(name)) % 2**31
        tasks.append(_Task(name, data, own_spec, replace(options, seed=own_seed)))
    return tasks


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
        records: A ``Data`` or anything that ``read`` takes; or several, in a list or in a dict by name. One with
            several instruments or analytes is a record for each.
        spec: The model, or a dict of one for each name.
        method, options: As in ``calibrate``.
        reading: Options of ``read``, for every source.
        workers: The number of local processes. By default one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        seed: A record's result depends only on this and the record's name, and not on the other records.
        progress: Show a bar.

    >>> from dyncal_pymc import simulate
    >>> calibrate_each({"a": simulate(5, seed=1), "b": "missing.csv"}, method="sir").failures.keys()
    dict_keys(['b'])
    """
    found = read_records(records, reading or {})
    return fit_records(found, spec, workers, scheduler, seed, progress, method=method, **options)


def fit_records(
    found: dict[str, Data | str],
    spec: Spec | Mapping[str, Spec] | None,
    workers: int | None,
    scheduler: str | None,
    seed: int | np.random.Generator | None,
    progress: bool,
    **settings: Any,
) -> Batch:
    """Fit what ``read_records`` found. The other arguments are those of ``calibrate_each``."""
    readable = {name: data for name, data in found.items() if isinstance(data, Data)}
    tasks = _plan_tasks(readable, spec, settings, settle_seed(seed))

    outcomes: dict[str, Data | Fit | str] = dict(found)
    with (
        Progress(progress).stage("Fitting each record", len(tasks)) as advance,
        closing(run_tasks(_fit, tasks, workers, scheduler)) as finished,
    ):
        for name, outcome in finished:
            outcomes[name] = outcome
            advance(1)
    batch = Batch(
        fits={name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Fit)},
        failures={name: outcome for name, outcome in outcomes.items() if isinstance(outcome, str)},
    )
    raise_warnings(batch.findings)
    return batch
