"""What the report says: its verdict, its tables, and how to repeat the fit."""

import hashlib
import os
import platform
from importlib import resources
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.convergence import LEAST_SIZE
from dyncal_pymc.errors import DataError, Handled, counted, printable
from dyncal_pymc.inference.methods import solve
from dyncal_pymc.inference.options import OWNERS, Options
from dyncal_pymc.io.table_writer import check_target, replacing
from dyncal_pymc.progress import Progress
from dyncal_pymc.report import figures
from dyncal_pymc.results import overview
from dyncal_pymc.results.display import as_text, diagnostics_line, flag_counts, jumps_as_text
from dyncal_pymc.results.fit_contents import FitContents
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.studies.crosscheck_comparison import compare_fits, sir_options

FIRST_ROWS, MOST_ROWS = 25, 10_000
PACKAGES = ("dyncal-pymc", "pymc", "pytensor", "nutpie", "arviz", "numpy", "numba")


def data_hash(data: Data) -> str:
    """SHA-256 of the table as it was understood, whatever the order of its rows."""
    rows = sorted(data.table.to_csv(index=False, header=False, lineterminator="\n").split("\n"))
    return hashlib.sha256("\n".join(rows).encode(errors="backslashreplace")).hexdigest()


def _crosscheck(fit: FitContents) -> dict[str, Any]:
    """SIR on the same posterior, or the reason that it cannot be had."""
    if fit.method != "nuts" or fit.options["draws"] * fit.options["chains"] < LEAST_SIZE:
        return {"text": f'It applies to fits by method="nuts" with {LEAST_SIZE} draws or more.'}
    if fit.has_several or fit.is_member or fit.history.updates:
        return {"text": "It applies to one instrument by itself, before any update."}
    options = sir_options(Options(**fit.options))
    try:
        by_sir = solve(fit.data, fit.spec, options, Progress(False))
    except DataError:
        return {"text": "It applies only to the paper's model and priors, which are all that SIR can sample."}
    check = compare_fits(fit, by_sir)
    return {"text": check.verdict, "agree": check.agree, "picture": figures.picture("NUTS against SIR.", 5, check.plot)}


def _diagnostics(draws: Posterior) -> dict[str, Any]:
    import arviz_stats
    import xarray as xr

    chains = draws.chains()
    posterior = xr.Dataset({name: (("chain", "draw"), values) for name, values in chains.items()})
    summary = arviz_stats.summary(
        xr.DataTree.from_dict({"posterior": posterior}), ci_prob=0.95, ci_kind="eti", round_to="none"
    )
    forms = {
        "mean": "{:.4g}",
        "sd": "{:.2g}",
        "eti95_lb": "{:.4g}",
        "eti95_ub": "{:.4g}",
        "ess_bulk": "{:,.0f}",
        "ess_tail": "{:,.0f}",
        "r_hat": "{:.3f}",
    }
    table = pd.DataFrame({name: summary[name].astype(float).map(form.format) for name, form in forms.items()})
    table = table.rename(columns={"eti95_lb": "2.5%", "eti95_ub": "97.5%"}).rename_axis("parameter").reset_index()
    shares = figures.left_out_shares(draws)
    inside = {level: np.mean(np.abs(shares - 0.5) < level / 200) for level in (50, 80, 95)}
    return {
        "summary": as_text(table),
        "traces": figures.traces_picture(chains),
        "inside": inside,
        "shares": figures.shares_picture(shares),
    }


def _verdict(fit: FitContents, table: pd.DataFrame, check: dict[str, Any]) -> dict[str, Any]:
    doubts = [warning for warning in fit.warnings if not isinstance(warning, Handled)]
    doubts += [check["text"]] * (check.get("agree") is False)
    notes: list[str] = [warning for warning in fit.warnings if isinstance(warning, Handled)]
    if flagged := int((table.flag != "").sum()):
        notes.append(f"Check the flag of {counted(flagged, 'unknown')} before using the value. {flag_counts(table)}")
    if doubts:
        kind, headline = "doubt", "Do not rely on these results yet."
        detail = f"The checks found {counted(len(doubts), 'problem')} that can make values or intervals wrong."
    else:
        kind, headline = (
            ("note", "These results can be trusted, with the cautions below.")
            if notes
            else ("sound", "These results can be trusted.")
        )
        detail = (
            "No check found a fault that the fit does not allow for. The checks see only the standards, so they "
            "cannot show an error common to them all, or a sample that behaves unlike them."
        )
    return {"kind": kind, "headline": headline, "detail": detail, "doubts": doubts, "notes": notes}


def _repeat(fit: FitContents) -> dict[str, str]:
    sampled = ("draws", "tune", "chains", "target_accept", "seed")
    unused = {"static": (*sampled, "candidates"), "sir": ("tune", "target_accept")}.get(fit.method, ("candidates",))
    options = {
        name: value
        for name, value in fit.options.items()
        if OWNERS.get(name, fit.method) == fit.method and name not in unused
    }
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    rows = {"Spec": repr(fit.spec), "Options": ", ".join(f"{name}={value!r}" for name, value in options.items())}
    rows |= {"Constants": ", ".join(f"{name}={value!r}" for name, value in fit.constants.items())}
    rows |= {
        "Data": f"{fit.data.source}, {counted(len(fit.data.table), 'row')}",
        "SHA-256 of the table": data_hash(fit.data),
    }
    rows["Versions"] = f"Python {platform.python_version()}, {versions}"
    if fit.history.updates:
        updates = fit.history.updates
        rows["Updates"] = f"{len(updates):,}, so a new fit revises the earlier results. The last: {updates[-1]}"
    if fit.saved_by is not None:
        rows["Fitted by"] = f"dyncal-pymc {fit.saved_by}, and loaded from a file"
    return {name: printable(text) for name, text in rows.items() if text}


def _part(fit: FitContents, heading: str, suffix: str) -> dict[str, Any]:
    """What is shown of one instrument."""
    table, answer, budget = fit.unknowns(), fit.estimate, fit.budget()
    shown = as_text(table.head(MOST_ROWS).drop(columns="instrument", errors="ignore"))
    return {
        "heading": heading,
        "suffix": suffix,
        "description": fit.data.describe().splitlines(),
        "count": len(table),
        "first": shown[:FIRST_ROWS],
        "rest": shown[FIRST_ROWS:],
        "jumps": jumps_as_text(fit.jumps()) if fit.spec.jumps else [],
        "pictures": figures.result_pictures(fit),
        "budget": [] if budget.sd.isna().all() else list(budget.itertuples()),
        "residuals": figures.residual_pictures(fit),
        "diagnostics": _diagnostics(answer) if isinstance(answer, Posterior) else None,
        "coefficients": as_text(answer.parameters().map("{:.6g}".format).rename_axis("parameter").reset_index()),
    }


def render(fit: FitContents) -> str:
    check, members = _crosscheck(fit), enumerate(fit.members.items(), 1)
    page = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined)
    template = page.from_string(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(
        source=printable(fit.data.source),
        title=overview.title(fit),
        verdict=_verdict(fit, fit.unknowns(), check),
        parts=[_part(member, f"{printable(name)}: ", f"-{k}") for k, (name, member) in members] or [_part(fit, "", "")],
        pooled=fit.pools_unknowns,
        sampler=diagnostics_line(fit.diagnostics),
        check=check,
        repeat=_repeat(fit),
    )


def write(fit: FitContents, path: str | os.PathLike[str]) -> Path:
    check_target(path := Path(path).expanduser())
    html = render(fit)
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="backslashreplace")
    return path
