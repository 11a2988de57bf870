"""The command ``addition``."""

from typing import Annotated

from typer import Option

import dyncal_pymc as dc
from dyncal_pymc.cli.output import output_plot, output_unknowns, say, say_verdict, say_warnings, verdict_of
from dyncal_pymc.cli.read_options import Source
from dyncal_pymc.cli.shared_options import Model, Out, PlotFile, Prob, ProgressBar, Seed, Static, with_groups
from dyncal_pymc.errors import DataError, require_probability


@with_groups
def addition(
    *,
    source: Source,
    out: Out = None,
    plot: PlotFile = None,
    prob: Prob = 0.95,
    blank: Annotated[float, Option(help="The response of a sample that holds nothing.")] = 0.0,
    model: Annotated[str, Option(help="paper, or adaptive, which allows for outliers and growing noise.")] = "paper",
    max_noise_var: Annotated[float | None, Option(help="The largest plausible variance of a reading.")] = None,
    method: Annotated[str, Option(help="nuts or static.")] = "nuts",
    interval: Annotated[str, Option(help="Static: wald, normal or inversion.")] = "wald",
    weights: Annotated[str | None, Option(help="Static: 1/y, 1/y2, or by amount added: 0=4,5=2,10=1.")] = None,
    seed: Seed = None,
    progress: ProgressBar = True,
) -> None:
    """Standard addition: find each sample's own concentration, where x in FILE is what was added to it."""
    from dyncal_pymc.io.reading.reader import as_record

    require_probability("--prob", prob)
    data = as_record(source.files, source.options(), curves_differ=True)
    say(data.describe())
    result = dc.standard_addition(
        data,
        Model(model=model, curve="linear", max_noise_var=max_noise_var).spec(),
        method,
        blank=blank,
        interval=interval,
        weights=Static(weights=weights).options()["weights"],
        seed=seed,
        progress=progress,
    )
    table = result.table(prob)
    output_unknowns(table, out, prob)
    say_warnings(result.warnings)
    if plot is not None and len(result.fits) > 1:
        raise DataError("--plot shows one sample, and there are several. Pick one with --where.")
    output_plot(result.plot, plot)
    say_verdict(verdict_of(result.warnings, table))
