"""``standard_addition``: a line through each sample's spiked readings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dyncal_pymc.calibration import fit_quietly
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, require_choice
from dyncal_pymc.findings import Finding, raise_warnings
from dyncal_pymc.fit import Fit
from dyncal_pymc.io.reading.reader import as_record
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.declaring import checked_number
from dyncal_pymc.options.fitting import Options, settle_seed
from dyncal_pymc.options.model import AUTO
from dyncal_pymc.progress import Progress
from dyncal_pymc.standardising.problem import checked_spec
from dyncal_pymc.studies.addition.result import StandardAddition
from dyncal_pymc.studies.addition.series import Series, series_in, unused_warnings

METHODS = ("nuts", "static")
INTERVALS = ("wald", "normal", "inversion")
MIXED = (
    "The same added amount appears under several labels, and all are treated as one sample. If they are different "
    "samples, give each sample one label for all its readings."
)


def _require_straight_line(spec: Spec) -> None:
    if spec.curve != "linear" or spec.log_x or spec.log_y:
        raise DataError(
            'Standard addition extrapolates a straight line beyond its readings. Use Spec("linear"), with no log axis.'
        )


def _refuse_dilutions(data: Data) -> None:
    if "dilution" in data.table:
        raise DataError(
            f"{data.source}: standard addition gives the concentration in the portions as they were read. Leave out "
            "dilution= (--dilution), and multiply each result by its dilution."
        )


def _fit_each(
    series: list[Series], spec: Spec, options: Options, progress: bool
) -> tuple[dict[str, Fit], list[Finding]]:
    """The lines and their warnings. A sample that cannot be fitted does not stop the others."""
    fits = {}
    warnings: list[Finding] = []
    for each in series:
        try:
            fit = fits[each.name] = fit_quietly(each.data, spec, options, Progress(progress))
        except DataError as error:
            warnings.append(Finding("no_fit", str(error)))
            continue
        own = [*fit.findings, Finding("mixed_labels", MIXED)] if each.mixes_labels else fit.findings
        warnings += [replace(finding, instrument=each.name) for finding in own] if len(series) > 1 else own
    if not fits:
        raise DataError(str(warnings[0]))
    return fits, warnings


def standard_addition(
    data: Any,
    spec: Spec | None = None,
    method: str = "nuts",
    *,
    blank: float = 0.0,
    interval: str = Options.interval,
    weights: Any = None,
    draws: int = Options.draws,
    reading: Mapping[str, Any] | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> StandardAddition:
    """Find each sample's own concentration, from readings of it with known amounts added.

    Args:
        data: The readings, as for ``calibrate``. ``x`` is the concentration that was added, and 0 for the sample alone.
            Each label is one sample, if it is read at several amounts. Otherwise each run is.
        spec: The model of a sample's line. By default ``Spec.paper("linear")``.
        method: ``"nuts"``, or ``"static"`` for least squares.
        blank: The response that the sample would give if it held nothing. It is taken to be exact.
        interval: For least squares: ``"wald"``, ``"normal"``, or Fieller's ``"inversion"``.
        weights: For least squares: ``"1/y"``, ``"1/y2"``, or a dict by the amount added.
        draws, reading, seed, progress: As in ``calibrate``.

    >>> import pandas as pd
    >>> spiked = pd.DataFrame({"x": [0, 5, 10, 15], "y": [0.21, 0.29, 0.41, 0.49]})
    >>> standard_addition(spiked, method="static").table().estimate.round(1).tolist()
    [10.7]
    """
    require_choice("method", method, METHODS)
    require_choice("interval", interval, INTERVALS)
    blank = checked_number("blank", blank, positive=False)
    options = Options(method=method, draws=draws, interval=interval, weights=weights, seed=settle_seed(seed))
    record = as_record(data, reading, curves_differ=True)
    spec = checked_spec(record, Spec.paper("linear") if spec is None else spec)
    if spec.curve == AUTO:
        spec = replace(spec, curve="linear")
    _require_straight_line(spec)
    _refuse_dilutions(record)

    series = series_in(record)
    fits, of_lines = _fit_each(series, spec, options, progress)
    warnings = [*unused_warnings(record, series), *of_lines]
    raise_warnings(warnings if isinstance(data, Data) else [*record.reading.findings, *warnings])
    return StandardAddition(fits, series, blank, warnings)
