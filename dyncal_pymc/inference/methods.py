"""From a record to its estimates: the place where ``method=`` chooses the code that runs.

    "nuts"    nuts.two_stage, or several_instruments.together
    "joint"   nuts.joint
    "sir"     sir.algorithm_3.sir
    "static"  static.static_fit.static

Each method also returns its doubts of itself, such as chains that have not mixed. Checks of the model come later.
"""

from dataclasses import asdict

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted
from dyncal_pymc.inference import nuts
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.several_instruments import together
from dyncal_pymc.inference.static.static_fit import static
from dyncal_pymc.model.preparation.curve_choice import choose_curve
from dyncal_pymc.model.preparation.fleet import prepare_fleet
from dyncal_pymc.model.preparation.problem import Problem, prepare
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_contents import ALONE, Estimate, FitContents, named
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.quantiles import FEWEST_DRAWS
from dyncal_pymc.size_limits import require_memory

# Room in each draw for an instrument's variances, and for the sampler's statistics.
FEW_PARAMETERS = 40


def solve(data: Data, spec: Spec, options: Options, progress: Progress) -> FitContents:
    """Fit one instrument or several. The only warnings are the method's doubts of itself."""
    data = data.with_monitors(spec.drift_monitors)
    if len(data.instruments) < 2:
        estimate, doubts = solve_one(data, spec, options, progress)
        return FitContents(data, spec, asdict(options), doubts, {ALONE: estimate})
    if options.method == "static":
        return _static_for_each(data, spec, options)
    fleet = prepare_fleet(data, spec)
    require_room(list(fleet.problems.values()), options)
    return together(fleet, options, progress)


def solve_one(data: Data, spec: Spec, options: Options, progress: Progress) -> tuple[Estimate, list[str]]:
    """One instrument's estimate by any method, and the method's doubts."""
    spec = choose_curve(data, spec).spec
    if options.method == "static":
        return static(data.with_monitors(()), spec, options)
    return solve_problem(prepare(data, spec), options, progress)


def solve_problem(problem: Problem, options: Options, progress: Progress) -> tuple[Posterior, list[str]]:
    """One instrument's posterior, and the method's doubts."""
    require_room([problem], options)
    if options.method == "joint" or options.x0_rule != "exact":
        problem = problem.with_censoring_unserved()
    if options.method == "sir":
        # Only SIR waits for the libraries that SIR needs.
        from dyncal_pymc.inference.sir.algorithm_3 import sir

        return sir(problem, options, progress)
    if options.method == "joint":
        return nuts.joint(problem, options, progress)
    return nuts.two_stage(problem, options, progress)


def _static_for_each(data: Data, spec: Spec, options: Options) -> FitContents:
    """Least squares pools nothing, so each instrument is fitted by itself."""
    estimates = {}
    doubts = []
    for name, record in data.by_instrument.items():
        estimate, own_doubts = static(record, spec, options)
        estimates[name] = estimate
        doubts += named(name, own_doubts)
    return FitContents(data, spec, asdict(options), doubts, estimates)


def _values_in_a_draw(problem: Problem, options: Options) -> int:
    """About how many numbers the sampler keeps for one instrument in each draw."""
    count = FEW_PARAMETERS
    for parameter in problem.parameters.values():
        if not parameter.lasting:
            count += len(problem.x) if parameter.dim == "reading" else len(problem.series.times)
    if options.method == "joint":
        count += len(problem.rows)
    return count


def require_room(problems: list[Problem], options: Options) -> None:
    """Refuse at once what could not be held. The unknowns' draws are thinned to fit, down to the fewest of any use."""
    draws = options.chains * options.draws
    unknowns = sum(len(problem.rows) for problem in problems)
    sampled = sum(_values_in_a_draw(problem, options) for problem in problems)
    # The factors allow for working copies.
    require_memory(
        3 * draws * sampled + 2 * min(draws, FEWEST_DRAWS) * unknowns,
        f"{counted(draws, 'draw')} of this model, with {counted(unknowns, 'unknown')},",
        "Ask for fewer (--draws, --chains), or split the record in time.",
    )
