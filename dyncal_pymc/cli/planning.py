"""The commands that ask a saved fit a question: ``forecast``, ``limits``, ``design`` and ``combine``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from dyncal_pymc.cli.flags import Out, PlotFile, Prob, SavedFit
from dyncal_pymc.cli.output import (
    ALARM_STATUS,
    load_fit,
    output_plot,
    output_table,
    output_unknowns,
    printing_warnings,
    say,
    say_verdict,
    verdict_of,
)
from dyncal_pymc.errors import DataError, listed, quoted, require_choice

if TYPE_CHECKING:
    import pandas as pd

    from dyncal_pymc import Fit

UnknownReadings = Annotated[int, Option("--n", help="The number of readings of a sample.")]
Instrument = Annotated[str | None, Option(metavar="NAME", help="One of several instruments.")]


def _load(path: Path, instrument: str | None, needs_one: bool) -> "Fit":
    """Return the saved fit, or one instrument's part of it."""
    fit = load_fit(path)
    if instrument is not None:
        if not fit.data.instruments:
            raise DataError("This fit names no instruments. Leave --instrument out.")
        require_choice("--instrument", instrument, fit.data.instruments)
        return fit.instruments.get(instrument, fit)
    if needs_one and fit.instruments:
        names = listed([quoted(name) for name in fit.instruments])
        raise DataError(f"This command needs a single instrument. Pick one with --instrument: {names}.")
    return fit


def _split_values(texts: list[str] | None) -> Any:
    """Return values given one to an option, or with commas between. They stay text, which the fit's methods convert."""
    if not texts:
        return None
    return [value.strip() for value in ",".join(texts).split(",")]


def _recalibration_table(fit: "Fit", x: Any, tolerance: float, n: int, prob: float) -> "pd.DataFrame":
    """Return, for each instrument, the longest gap that keeps within the tolerance, and the time at which it ends."""
    import pandas as pd

    def row_of(member: "Fit") -> pd.DataFrame:
        gap = member.recalibration_interval(x, tolerance, n=n, prob=prob)
        due = None
        if gap not in (None, float("inf")):
            due = member.data.standards.time.max() + gap
        return pd.DataFrame({"tolerance": [tolerance], "interval": [gap], "recalibrate_by": [due]})

    return fit.each(row_of)


def _parse_schemes(texts: list[str]) -> dict[str, Any]:
    """Return each scheme's levels by its name. One that has no name goes by its text."""
    schemes = {}
    for text in texts:
        name, _, levels = text.rpartition("=")
        schemes[name or text] = _split_values([levels])
    return schemes


def forecast(
    fit: SavedFit,
    x: Annotated[list[str], Option("--x", metavar="VALUE", help="The sample's value. Repeatable.")],
    after: Annotated[
        list[str] | None, Option(metavar="TIME", help="Since the last calibration: a number, or like 6h. Repeatable.")
    ] = None,
    tolerance: Annotated[float | None, Option(help="Give instead the longest gap that keeps within ± this.")] = None,
    n: UnknownReadings = 1,
    prob: Prob = 0.95,
    instrument: Instrument = None,
    out: Out = None,
    plot: PlotFile = None,
) -> None:
    """Show the uncertainty of a reading as time passes, or when to recalibrate. Exits 4 if no gap is short enough."""
    if after and tolerance is not None:
        raise DataError("--after asks for the uncertainty at a time, and --tolerance for the time. Give only one.")
    loaded = _load(fit, instrument, needs_one=plot is not None)
    values = _split_values(x)
    with printing_warnings():
        if tolerance is None:
            table = loaded.forecast(values, _split_values(after), n=n, prob=prob)
        else:
            table = _recalibration_table(loaded, values, tolerance, n, prob)
        output_table(table, out)
        until = table.after.max() if after else None
        output_plot(lambda: loaded.plot_forecast(values, tolerance, until=until or None, n=n, prob=prob), plot)
    out_of_reach = tolerance is not None and table.interval.isna().any()
    raise Exit(ALARM_STATUS if out_of_reach else 0)


def limits(
    fit: SavedFit,
    alpha: Annotated[float, Option(help="The chance that a blank reads above the critical value.")] = 0.05,
    beta: Annotated[
        float | None, Option(help="The chance of missing the detection limit.", show_default="alpha")
    ] = None,
    k: Annotated[float, Option("--k", help="At the quantification limit, readings are within 1/k of the value.")] = 3.0,
    n: UnknownReadings = 1,
    blank: Annotated[float, Option(help="The value of a blank.")] = 0.0,
    overall: Annotated[bool, Option("--overall", help="Give one row for the method: each limit's median.")] = False,
    instrument: Instrument = None,
    out: Out = None,
    plot: PlotFile = None,
) -> None:
    """Show the critical value and the limits of detection and quantification, at each calibration."""
    loaded = _load(fit, instrument, needs_one=plot is not None)
    options: dict[str, Any] = {"alpha": alpha, "beta": beta, "k": k, "n": n, "blank": blank}
    with printing_warnings():
        output_table(loaded.limits(**options, overall=overall), out)
        output_plot(lambda: loaded.plot_limits(**options), plot)


def design(
    fit: SavedFit,
    working_range: Annotated[
        list[str], Option("--working-range", "--range", metavar="LOW[,HIGH]", help="Where the unknowns lie.")
    ],
    budget: Annotated[int | None, Option(help="Readings of standards in each run.", show_default="as now")] = None,
    scheme: Annotated[
        list[str] | None, Option(metavar="[NAME=]X,X,…", help="Another scheme to compare. Repeatable.")
    ] = None,
    available: Annotated[list[str] | None, Option(metavar="X,X,…", help="The levels to choose from.")] = None,
    levels: Annotated[int | None, Option(help="The fewest distinct levels.")] = None,
    every: Annotated[str | None, Option(metavar="TIME", help="The time between runs.", show_default="as now")] = None,
    prob: Prob = 0.95,
    instrument: Instrument = None,
    out: Out = None,
    plot: PlotFile = None,
) -> None:
    """Recommend the standards that give the narrowest intervals, and compare other schemes."""
    with printing_warnings():
        loaded = _load(fit, instrument, needs_one=True)
        found = loaded.design(
            _split_values(working_range),
            budget,
            schemes=_parse_schemes(scheme or []),
            available=_split_values(available),
            levels=levels,
            every=every,
            prob=prob,
        )
    output_table(found.table.reset_index(), out)
    output_plot(found.plot, plot)
    say(found.verdict)


def combine(
    fit: SavedFit,
    within: Annotated[str | None, Option(metavar="TIME", help="How far apart one sample's readings may lie.")] = None,
    prob: Prob = 0.95,
    out: Out = None,
) -> None:
    """Give one value to each sample that several instruments of a saved FIT have read."""
    loaded = load_fit(fit)
    table = loaded.combined(prob, within=within)
    output_unknowns(table, out, prob)
    say_verdict(verdict_of(loaded.findings, table))
