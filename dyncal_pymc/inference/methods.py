"""From a record to what a method finds."""

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.several_instruments import together
from dyncal_pymc.inference.static.static_fit import static
from dyncal_pymc.model.fleet import prepare_fleet
from dyncal_pymc.model.problem import Problem, prepare
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.answer import Answer
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.quantiles import FEWEST_DRAWS
from dyncal_pymc.results.several import Several, named
from dyncal_pymc.size_limits import require_memory


def require_room(problems: list[Problem], options: Options) -> None:
    """Refuse at once what could not be held. The unknowns' draws are thinned to fit, down to the fewest of any use."""
    draws, unknowns = options.chains * options.draws, sum(len(problem.rows) for problem in problems)
    sampled = sum(40 + len(p.x) * p.spec.outliers + len(p.series.times) * p.spec.jumps for p in problems)
    sampled += unknowns * (options.method == "joint")
    require_memory(
        3 * draws * sampled + 2 * min(draws, FEWEST_DRAWS) * unknowns,
        f"{counted(draws, 'draw')} of this model, with {counted(unknowns, 'unknown')},",
        "Ask for fewer (--draws, --chains), or split the record in time.",
    )


def solve_problem(problem: Problem, options: Options, progress: Progress) -> tuple[Posterior, list[str]]:
    """One instrument's posterior, and the method's doubts of itself."""
    require_room([problem], options)
    if options.method == "sir":
        from dyncal_pymc.inference.sir.algorithm_3 import sir

        return sir(problem, options, progress)
    from dyncal_pymc.inference import nuts

    return (nuts.joint if options.method == "joint" else nuts.two_stage)(problem, options, progress)


def solve_one(data: Data, spec: Spec, options: Options, progress: Progress) -> tuple[Answer, list[str]]:
    """The same from a record, by any method."""
    if options.method == "static":
        return static(data, spec, options)
    return solve_problem(prepare(data, spec), options, progress)


def solve(data: Data, spec: Spec, options: Options, progress: Progress) -> tuple[Answer | Several, list[str]]:
    """The same for a record of one instrument or several."""
    if len(data.instruments) < 2:
        return solve_one(data, spec, options, progress)
    if options.method == "static":
        found = {name: static(record, spec, options) for name, record in data.by_instrument.items()}
        doubts = [text for name, (_, texts) in found.items() for text in named(name, texts)]
        return Several(data, {name: answer for name, (answer, _) in found.items()}), doubts
    fleet = prepare_fleet(data, spec)
    require_room(list(fleet.problems.values()), options)
    return together(fleet, options, progress)
