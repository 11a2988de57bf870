"""``calibrate``: from a record to a fit, by any method.

A record is read (``io/reading``), and its curve is chosen if the spec leaves that open. It is then screened
(``screening``), standardised (``standardising``), modelled (``model``, ``pymc_model``), sampled (``inference``) and
inverted (``inversion``). Last, the model is checked against the standards (``diagnostics``).
Whatever any step finds doubtful is raised as a warning and kept in the fit.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dyncal_pymc.data.table import Data
from dyncal_pymc.findings import raise_warnings
from dyncal_pymc.fit import Fit
from dyncal_pymc.inference.methods import solve
from dyncal_pymc.io.reading.reader import as_record
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.declaring import takes_options
from dyncal_pymc.options.fitting import Options, settle_seed
from dyncal_pymc.progress import Progress
from dyncal_pymc.standardising.curve_choice import choose_curve
from dyncal_pymc.standardising.problem import checked_spec


@takes_options(Options)
def calibrate(
    data: Any,
    spec: Spec | None = None,
    method: str = Options.method,
    *,
    reading: Mapping[str, Any] | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Track the curve through the standards, and give each unknown a value and an interval.

    Args:
        data: The readings: a ``Data``, or anything that ``read`` takes, such as a path or a DataFrame. If they name
            several instruments, those are fitted together.
        spec: The model. By default the adaptive one, with its curve and axes chosen from the standards. For
            ``"sir"`` and ``"static"`` it is the paper's, with a quadratic curve.
        {options}
        reading: Options of ``read``, for readings that are not yet a ``Data``.
        progress: Show a bar during long work.

    Raises:
        DataError: The record cannot be calibrated as asked. The message gives the cause and the remedy.

    Examples:
        >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
        >>> fit.unknowns().estimate.round().tolist()
        [10.0]
    """
    settled = Options(method=method, seed=settle_seed(seed), **options)
    record = as_record(data, reading).as_one_delivery().with_runs(None)
    fit = fit_quietly(record, checked_spec(record, spec), settled, Progress(progress))
    # Those of a ``Data`` were raised when it was read.
    raise_warnings(each for each in fit.findings if each.stage != "reading" or not isinstance(data, Data))
    return fit


def fit_quietly(data: Data, spec: Spec, options: Options, progress: Progress) -> Fit:
    """Return the fit of a record that has been read, with its findings kept and not raised."""
    spec, choice = choose_curve(data, spec.for_method(options.method))
    with progress.compiling():
        results = solve(data, spec, options, progress)
        return Fit.of(replace(results, choice=choice).criticised())
