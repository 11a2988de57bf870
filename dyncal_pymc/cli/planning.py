"""The commands that ask a saved fit a question: ``forecast``, ``limits``, ``design`` and ``combine``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import dyncal_pymc as dc
from dyncal_pymc.cli.groups import Out, Picture, Prob, Saved
from dyncal_pymc.cli.terminal import ALARM, check_outputs, deliver, deliver_unknowns, draw, say, telling
from dyncal_pymc.errors import DataError, listed, quoted, require_choice

if TYPE_CHECKING:
    from dyncal_pymc import Fit

UnknownReadings = Annotated[int, Option("--n", help="The number of readings of a sample.")]
Instrument = Annotated[str | None, Option(metavar="NAME", help="One of several instruments.")]


def _opened(path: Path, instrument: str | None, needs_one: bool) -> "Fit":
    fit = dc.load(path)
    if instrument is not None:
        if not fit.data.instruments:
            raise DataError("This fit names no instruments. Leave --instrument out.")
        require_choice("--instrument", instrument, fit.data.instruments)
        return fit.instruments.get(instrument, fit)
    if needs_one and fit.instruments:
        raise DataError(
            f"That is for one instrument. Pick it with --instrument: {listed(list(map(quoted, fit.instruments)))}."
        )
    return fit


def _each(texts: list[str] | None) -> Any:
    """Values given one to an option, or with commas between."""
    return [part.strip() for text in texts for part in text.split(",")] if texts else None


def forecast(
    fit: Saved,
    x: Annotated[list[str], Option("--x", metavar="VALUE", help="The sample's value. Repeatable.")],
    after: Annotated[
        list[str] | None, Option(metavar="TIME", help="Since the last calibration: a number, or like 6h. Repeatable.")
    ] = None,
    tolerance: Annotated[float | None, Option(help="Give instead the longest gap that keeps within ± this.")] = None,
    n: UnknownReadings = 1,
    prob: Prob = 0.95,
    instrument: Instrument = None,
    out: Out = None,
    plot: Picture = None,
) -> None:
    """The uncertainty of a reading as time passes, or when to recalibrate. Exits 4 if no gap is short enough."""
    import pandas as pd

    check_outputs([out], plot, fit)
    if after and tolerance is not None:
        raise DataError("--after asks for the uncertainty at a time, and --tolerance for the time. Give only one.")
    found, values, hopeless = _opened(fit, instrument, plot is not None), _each(x), False
    with telling():
        if tolerance is None:
            table = found.forecast(values, _each(after), n=n, prob=prob)
        else:

            def row(each: "Fit") -> pd.DataFrame:
                gap = each.recalibration_interval(values, tolerance, n=n, prob=prob)
                due = None if gap in (None, float("inf")) else each.data.standards.time.max() + gap
                return pd.DataFrame({"tolerance": [tolerance], "interval": [gap], "recalibrate_by": [due]})

            table = found.contents.each(lambda member: row(type(found)(member)))
            hopeless = bool(table.interval.isna().any())
        deliver(table, out)
        until = table.after.max() if after else None
        draw(lambda: found.plot_forecast(values, tolerance, until=until or None, n=n, prob=prob), plot)
    raise Exit(ALARM if hopeless else 0)


def limits(
    fit: Saved,
    alpha: Annotated[float, Option(help="The chance that a blank reads above the critical value.")] = 0.05,
    beta: Annotated[float | None, Option(help="The chance of missing the detection limit. [default: alpha]")] = None,
    k: Annotated[float, Option("--k", help="At the quantification limit, readings are within 1/k of the value.")] = 3.0,
    n: UnknownReadings = 1,
    blank: Annotated[float, Option(help="The value of a blank.")] = 0.0,
    instrument: Instrument = None,
    out: Out = None,
    plot: Picture = None,
) -> None:
    """The critical value and the limits of detection and quantification, at each calibration."""
    check_outputs([out], plot, fit)
    found = _opened(fit, instrument, plot is not None)
    options: dict[str, Any] = {"alpha": alpha, "beta": beta, "k": k, "n": n, "blank": blank}
    deliver(found.limits(**options), out)
    draw(lambda: found.plot_limits(**options), plot)


def design(
    fit: Saved,
    working_range: Annotated[
        list[str], Option("--working-range", "--range", metavar="LOW[,HIGH]", help="Where the unknowns lie.")
    ],
    budget: Annotated[int | None, Option(help="Readings of standards in each run. [default: as now]")] = None,
    scheme: Annotated[
        list[str] | None, Option(metavar="[NAME=]X,X,…", help="Another scheme to compare. Repeatable.")
    ] = None,
    available: Annotated[list[str] | None, Option(metavar="X,X,…", help="The levels to choose from.")] = None,
    levels: Annotated[int | None, Option(help="The fewest distinct levels.")] = None,
    every: Annotated[str | None, Option(metavar="TIME", help="The time between runs. [default: as now]")] = None,
    prob: Prob = 0.95,
    instrument: Instrument = None,
    out: Out = None,
    plot: Picture = None,
) -> None:
    """Recommend the standards that give the narrowest intervals, and compare other schemes."""
    check_outputs([out], plot, fit)
    schemes = {text.rpartition("=")[0] or text: _each([text.rpartition("=")[2]]) for text in scheme or ()}
    options: dict[str, Any] = {"schemes": schemes, "available": _each(available), "levels": levels, "every": every}
    with telling():
        found = _opened(fit, instrument, True).design(_each(working_range), budget, prob=prob, **options)
    deliver(found.table.reset_index(), out)
    draw(found.plot, plot)
    say(found.verdict)


def combine(
    fit: Saved,
    within: Annotated[str | None, Option(metavar="TIME", help="How far apart one sample's readings may lie.")] = None,
    prob: Prob = 0.95,
    out: Out = None,
) -> None:
    """Give one value to each sample that several instruments of a saved FIT have read."""
    check_outputs([out], None, fit)
    deliver_unknowns(dc.load(fit).combined(prob, within=within), out, prob)
