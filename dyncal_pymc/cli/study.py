"""The command ``study``, which compares methods on simulated records.

A study can take an hour. With ``--out`` it keeps a checkpoint beside that file until it is done, so running the same
command again after an interrupt finishes the work.
"""

import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import dyncal_pymc as dc
from dyncal_pymc.cli.flags import Model, Prob, ProgressBar, Scheduler, Workers, parse_method, parse_settings, repeatable
from dyncal_pymc.cli.output import output_table, say, say_warnings, show_summary, target
from dyncal_pymc.errors import DataError, is_terminal, printable

if TYPE_CHECKING:
    from dyncal_pymc.studies.study_result import Study


def _parse_standards(text: str) -> list[str] | tuple[int, ...]:
    """Return one of the paper's schemes by its number, or values with commas between."""
    from dyncal_pymc.data.scenarios import SCHEMES

    if text in map(str, SCHEMES):
        return SCHEMES[int(text)]
    return text.split(",")


def _realistic_scenarios(texts: list[str]) -> dict[str, Any]:
    scenarios = {}
    for text in texts:
        pairs = [] if text == "any" else text.split(",")
        settings = parse_settings(pairs, "--realistic", text, "design=decades,noise=proportional, or as any")
        [scenarios[text]] = dc.Scenario.realistic(**settings)
    return scenarios


def _checkpoint_beside(out: Path | None) -> Path | None:
    """None for a device or a pipe, which has no folder to keep one in."""
    from dyncal_pymc.io.writing import is_stream

    if out is None or is_stream(out):
        return None
    return out.with_name(f"{out.name}.checkpoint")


def _output_study(result: "Study", out: Path | None) -> None:
    table = result.table().reset_index()
    if out is not None and out.suffix == ".nc":
        content = io.BytesIO()
        result.dataset.to_netcdf(content, engine="h5netcdf")
        target(out).write(content.getvalue())
        say(f"Wrote {printable(out)}.")
    elif out is not None or not is_terminal(sys.stdout):
        output_table(table, out)
    if is_terminal(sys.stdout):
        show_summary(repr(result), table)


def study(
    method: Annotated[
        list[str] | None, repeatable("A method, with any settings: sir,x0_rule=paper,curve=linear.", "sir, static")
    ] = None,
    realistic: Annotated[
        list[str] | None, repeatable("A simulated laboratory instead: any, or design=decades,noise=rounded.", "none")
    ] = None,
    standards: Annotated[
        list[str] | None, repeatable("The paper's scheme 3, 4 or 5, or values: 0,50,100.", "3, 4, 5")
    ] = None,
    noise_var: Annotated[list[float] | None, repeatable("The noise variance.", "1e-5, 1e-4, 1e-3")] = None,
    drift_var: Annotated[list[float] | None, repeatable("The drift variance.", "5e-5, 1e-4, 1e-3")] = None,
    shock_steps: Annotated[list[int] | None, repeatable("The length of each shock, or 0 for none.", "0, 20")] = None,
    drift: Annotated[list[str] | None, repeatable("tabulated, printed or walk.", "tabulated")] = None,
    x0: Annotated[list[float] | None, repeatable("The unknown's value.", "40")] = None,
    coefficients: Annotated[str | None, Option(help="The mean curve, constant first: 0,1,-0.002.")] = None,
    shock_size: Annotated[float, Option(help="The relative change of curvature in a shock.")] = 0.5,
    noisy_y0: Annotated[bool, Option(help="Whether the unknown's response has noise.")] = True,
    runs: Annotated[int, Option(help="Calibrations in each record.")] = 1000,
    replicates: Annotated[int, Option(help="Records for each scenario.")] = 100,
    burn_in: Annotated[int, Option(help="Leave each record's first unknowns unscored.")] = 0,
    smooth: Annotated[bool, Option(help="Use later standards too, unless a method says otherwise.")] = True,
    prob: Prob = 0.95,
    seed: Annotated[int, Option(help="The same seed gives the same records.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the table as CSV, or everything as .nc.")] = None,
    checkpoint: Annotated[
        Path | None, Option(help="Keep finished work here.", show_default="OUT.checkpoint, until done")
    ] = None,
    progress: ProgressBar = True,
) -> None:
    """Compare methods on simulated records: by default the paper's 54 scenarios, which takes about an hour."""
    crossed: dict[str, Any] = {
        "standards": [_parse_standards(text) for text in standards or ()],
        "noise_var": noise_var,
        "drift_var": drift_var,
        "shock_steps": shock_steps,
        "drift": drift,
        "x0": x0,
        "coefficients": coefficients.split(",") if coefficients else None,
    }
    given = {name: values for name, values in crossed.items() if values}
    scenarios: Any = dc.Scenario.paper(**given, shock_size=shock_size, noisy_y0=noisy_y0, runs=runs)
    if realistic:
        if scenarios != dc.Scenario.paper():
            raise DataError(
                "--realistic takes the place of the paper's scenarios, so leave their options out. Give its own "
                "settings with it, as in --realistic drift=ageing,runs=20."
            )
        scenarios = _realistic_scenarios(realistic)
    methods = {text: parse_method(text, Model(), smooth=smooth) for text in method or ("sir", "static")}
    if out is not None and checkpoint is not None and out.resolve() == checkpoint.resolve():
        raise DataError(f"{printable(out)} is named for both --out and --checkpoint. Give each its own file.")
    temporary_checkpoint = _checkpoint_beside(out) if checkpoint is None else None

    result = dc.study(
        scenarios,
        methods,
        replicates=replicates,
        prob=prob,
        burn_in=burn_in,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint or temporary_checkpoint,
        progress=progress,
    )
    _output_study(result, out)
    if temporary_checkpoint is not None:
        temporary_checkpoint.unlink()
    say_warnings(result.warnings)
