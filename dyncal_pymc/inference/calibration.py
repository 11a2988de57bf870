"""``calibrate``: from a record to a fit, by any method."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dyncal_pymc.core.summary import FEWEST_DRAWS
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, raise_warnings
from dyncal_pymc.inference.options import Options, settle_seed
from dyncal_pymc.limits import require_memory
from dyncal_pymc.model.problem import Problem, checked_spec, prepare
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit import Answer, Fit


def calibrate(
    data: Data,
    spec: Spec | None = None,
    method: str = Options.method,
    *,
    smooth: bool = Options.smooth,
    draws: int = Options.draws,
    tune: int = Options.tune,
    chains: int = Options.chains,
    target_accept: float = Options.target_accept,
    candidates: int = Options.candidates,
    x0_rule: str = Options.x0_rule,
    proposal: str = Options.proposal,
    interval: str = Options.interval,
    window: str = Options.window,
    weights: Any = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Fit:
    """Track the curve through the standards, and give each unknown a value and an interval.

    Args:
        data: The readings.
        spec: The model. By default the paper's, with a quadratic curve.
        method: ``"nuts"`` learns the curve from the standards alone and then reads the unknowns on it.
            ``"joint"`` samples everything in one model. ``"sir"`` is the paper's importance sampler.
            ``"static"`` is least squares.
        smooth: Use the standards on both sides of each unknown, or only those up to its time.
        draws, tune, chains, target_accept: As in ``pm.sample``. SIR resamples ``chains * draws`` series.
        candidates: For SIR, the number of pairs of variances to weigh.
        x0_rule: For SIR: ``"exact"``, or the paper's approximation, corrected (``"paper"``) or as ``"printed"``.
        proposal: For SIR: ``"prior"``, ``"fitted"``, or ``"auto"``, which leaves the prior if it collapses.
        interval: For static fits: ``"wald"``, ``"normal"``, ``"lundberg"`` or ``"inversion"``.
        window: For static fits: ``"pooled"``, ``"per_run"`` or ``"bracketing"``.
        weights: For static fits: ``"1/x"``, ``"1/x2"``, a dict by standard's value, or one for each row of the table.
        seed: The same seed gives the same result. If none is given, one is made and kept in ``fit.options``.
        progress: Show a bar during long work.

    Raises:
        DataError: The record cannot be calibrated as asked. The message gives the cause and the remedy.
    """
    given: dict[str, Any] = locals() | {"seed": settle_seed(seed)}
    options = Options(**{name: given[name] for name in asdict(Options())})
    fit = fit_quietly(data, checked_spec(data, spec), options, Progress(progress))
    raise_warnings(fit.warnings)
    return fit


def fit_quietly(data: Data, spec: Spec, options: Options, progress: Progress) -> Fit:
    """``calibrate``, with its warnings kept and not raised."""
    with progress.compiling():
        answer, of_method = solve(data, spec, options, progress)
        return Fit(data, spec, asdict(options), [*answer.criticism(), *of_method], answer)


def _require_room(problem: Problem, options: Options) -> None:
    """Refuse at once what could not be held. The unknowns' draws are thinned to fit, down to the fewest of any use."""
    draws, unknowns, spec = options.chains * options.draws, len(problem.rows), problem.spec
    sampled = 40 + len(problem.x) * spec.outliers + len(problem.series.times) * spec.jumps
    sampled += unknowns * (options.method == "joint")
    require_memory(
        3 * draws * sampled + 2 * min(draws, FEWEST_DRAWS) * unknowns,
        f"{counted(draws, 'draw')} of this model, with {counted(unknowns, 'unknown')},",
        "Ask for fewer (--draws, --chains), or split the record in time.",
    )


def solve(data: Data, spec: Spec, options: Options, progress: Progress) -> tuple[Answer, list[str]]:
    """What the method finds, and its doubts of itself. Each method is imported only if it is used."""
    if options.method == "static":
        from dyncal_pymc.inference.static import static

        return static(data, spec, options)
    problem = prepare(data, spec)
    _require_room(problem, options)
    if options.method == "sir":
        from dyncal_pymc.inference.sir import sir

        return sir(problem, options, progress)
    from dyncal_pymc.inference import nuts

    return (nuts.joint if options.method == "joint" else nuts.two_stage)(problem, options, progress)
