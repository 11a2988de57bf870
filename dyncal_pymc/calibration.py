"""``calibrate``: from a record to a fit, by any method.

It checks its arguments, chooses the curve, lets ``inference.methods`` run the method, and then checks the model against
the standards. Whatever either finds doubtful is raised as a warning and kept in the fit.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import raise_warnings
from dyncal_pymc.fit import Fit
from dyncal_pymc.inference.methods import solve
from dyncal_pymc.inference.options import Options, settle_seed
from dyncal_pymc.io.reading.reader import as_record
from dyncal_pymc.model.preparation.curve_choice import choose_curve
from dyncal_pymc.model.preparation.problem import checked_spec
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress


def calibrate(
    data: Any,
    spec: Spec | None = None,
    method: str = Options.method,
    *,
    smooth: bool = Options.smooth,
    draws: int = Options.draws,
    tune: int = Options.tune,
    chains: int = Options.chains,
    target_accept: float = Options.target_accept,
    sampler: str = Options.sampler,
    candidates: int = Options.candidates,
    x0_rule: str = Options.x0_rule,
    proposal: str = Options.proposal,
    interval: str = Options.interval,
    window: str = Options.window,
    weights: Any = None,
    reading: Mapping[str, Any] | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Fit:
    """Track the curve through the standards, and give each unknown a value and an interval.

    Args:
        data: The readings: a ``Data``, or anything that ``read`` takes, such as a path or a DataFrame. If they name
            several instruments, those are fitted together.
        spec: The model. By default the adaptive one, with its curve and axes chosen from the standards. For
            ``"sir"`` and ``"static"`` it is the paper's, with a quadratic curve.
        method: ``"nuts"`` learns the curve from the standards alone and then reads the unknowns on it.
            ``"joint"`` samples everything in one model. ``"sir"`` is the paper's importance sampler.
            ``"static"`` is least squares.
        smooth: Use the standards on both sides of each unknown, or only those up to its time.
        draws, tune, chains, target_accept: As in ``pm.sample``. SIR resamples ``chains * draws`` series.
        sampler: What runs NUTS. ``"auto"`` is nutpie, with the chains side by side. ``"nutpie"`` and ``"pymc"`` use
            that library's public calls alone, and are slower.
        candidates: For SIR, the number of pairs of variances to weigh.
        x0_rule: For SIR: ``"exact"``, or the paper's approximation, corrected (``"paper"``) or as ``"printed"``.
        proposal: For SIR: ``"prior"``, ``"fitted"``, or ``"auto"``, which leaves the prior if it collapses.
        interval: For static fits: ``"wald"``, ``"normal"``, ``"lundberg"`` or ``"inversion"``.
        window: For static fits: ``"pooled"``, ``"per_run"`` or ``"bracketing"``.
        weights: For static fits: ``"1/x"``, ``"1/x2"``, ``"1/y"``, ``"1/y2"``, a dict by standard's value, or one for
            each row of the table.
        reading: Options of ``read``, for readings that are not yet a ``Data``.
        seed: The same seed gives the same result. If none is given, one is made and kept in ``fit.options``.
        progress: Show a bar during long work.

    Raises:
        DataError: The record cannot be calibrated as asked. The message gives the cause and the remedy.

    Examples:
        >>> fit = dc.calibrate(dc.example("cadmium"), seed=1)
        >>> fit.unknowns().estimate.round().tolist()
        [10.0]
    """
    options = Options(
        method=method,
        smooth=smooth,
        draws=draws,
        tune=tune,
        chains=chains,
        target_accept=target_accept,
        sampler=sampler,
        candidates=candidates,
        x0_rule=x0_rule,
        proposal=proposal,
        interval=interval,
        window=window,
        weights=weights,
        seed=settle_seed(seed),
    )
    raised_by_read = data.reading.warnings if isinstance(data, Data) else ()
    data = as_record(data, reading).as_one_delivery()
    spec = checked_spec(data, spec)
    fit = fit_quietly(data.with_runs(None), spec, options, Progress(progress))
    raise_warnings(text for text in fit.warnings if text not in raised_by_read)
    return fit


def fit_quietly(data: Data, spec: Spec, options: Options, progress: Progress) -> Fit:
    """``calibrate``, with its warnings kept and not raised."""
    spec, choice = choose_curve(data, spec.for_method(options.method))
    with progress.compiling():
        return Fit(replace(solve(data, spec, options, progress), choice=choice).criticised())
