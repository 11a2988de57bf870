"""From a file of format 1, 2 or 3 to one of the present format. No other module knows of the older ones.

Each function returns something new, and leaves its arguments as they are. A migrated file has no table of results but
for the sds that were once defined otherwise, since its draws give the rest.

Three outcomes were never stored, and the present rules fill them in: format 1's lesser constants; the dead runs of
several instruments in format 2; and in format 3, which standards a static fit or a fit of several instruments used.
"""

import json
import re
from dataclasses import asdict, replace
from datetime import datetime
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import xarray as xr

from dyncal_pymc.data.parsing.times import HOURS_EAST
from dyncal_pymc.data.runs import runs_of_repeated_sets
from dyncal_pymc.data.table import ALONE, Data
from dyncal_pymc.errors import quoted
from dyncal_pymc.findings import DOUBTFUL, NOT_CONVERGED
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.results.update_history import UpdateHistory
from dyncal_pymc.saving.file_format import (
    FORMAT,
    MARK,
    About,
    about_array,
    about_of,
    constants_of,
    data_of,
    for_json,
    place_in,
    run_columns,
    saved_zone,
    spec_of,
    statuses,
    table_of,
    unknown_draws,
)
from dyncal_pymc.screening.dead_runs import level_pairs, runs_without_gain
from dyncal_pymc.screening.detectors import DEAD
from dyncal_pymc.screening.screen import USED, as_fitted, screen
from dyncal_pymc.standardising.checks import judge
from dyncal_pymc.standardising.standards import scale_standards, settle_constants

# What stands for an entry of the JSON, or for a constant, that a file's release did not have.
LATER_ENTRIES: About = {
    "places": None,
    "zone": None,
    "reading": {},
    "choice": "",
    "held_out": [],
    "steps": [],
    "update_starts": [],
}
LATER_CONSTANTS: About = {
    "usual_share": 1.0,
    "least_signal": 1.0,
    "rounded_to": 0.0,
    "limits": [None, None],
    "record_length": 1.0,
    "baseline": 0.0,
    "covariate_scales": [],
}
# A standardised value of x at which any logistic is on its asymptote.
FAR_OUT = 1e4
# The warnings that were found before a fit, by phrases that they had in every release.
PHRASES = {
    "weak_response": "^The response is weak",
    "few_degrees": "^The standards leave .* of freedom",
    "turning_curve": "^The curve turns",
    "blank": "like_blank",
    "failed_run": "^No standard was measured",
    "hook": "hook effect",
    "censored": "only as a limit",
    "clipped": "^The response is clipped",
    "single_run": "^A single run",
    "blanks_only": "^From .* on, only x =",
    "held_out": "^Held out",
    "step": "near_step",
    "model_part": "^The response is flat in|unseen_phase|covariate_outside|Check the times in breaks",
    "censored_replicates": "cannot use a censored reading",
}


def migrated(old: xr.DataTree) -> xr.DataTree:
    """Return the tree of a file in the present format."""
    if old.attrs[MARK] == FORMAT:
        return old
    spec = spec_of(old)
    record = old["dyncal"].to_dataset()
    about = _with_later_entries(about_of(old))
    about["findings"] = _findings(about)
    about["history"].pop("passing", None)
    about["reading"] = {name: value for name, value in about["reading"].items() if name != "warnings"}
    about["reading"]["findings"] = [finding for finding in about["findings"] if finding["stage"] == "reading"]
    if old.attrs[MARK] < 3:
        table = table_of(record, about)
        standards, about["dead"] = _runs_and_dead_rows(Data(table), spec, old["constant_data"].to_dataset())
        record = record.assign(run_columns(standards, table.index))
    data = data_of(record, about, spec)

    records = {name: as_fitted(own, spec) for name, own in data.records.items()}
    for name, saved in about["instruments"].items():
        saved["constants"] = _constants(records[name], spec, about, saved["settled"])
    outcomes = {name: _outcomes(old, own, spec, about, name) for name, own in records.items()}
    of_all = pd.concat(outcomes.values())
    about["status"] = statuses(data, of_all, about["history"]["held_back"])
    about["results"] = {}
    used_sd = of_all.used_sd.reindex(data.table.index).to_numpy()

    groups = {node.path: node.to_dataset(inherit=False) for node in old.subtree if node.path != "/dyncal/filters"}
    groups["/dyncal"] = record.drop_vars("about").assign(about=about_array(about), used_sd=("row", used_sd))
    groups["/dyncal/results"] = _plain_sds(old, data, about)
    if "/dyncal/together" in groups:
        groups["/dyncal/together"] = groups["/dyncal/together"].drop_vars("shared_path", errors="ignore")
    stated = json.loads(old.attrs["dyncal_spec"])
    if _would_newly_learn_misfit(records, outcomes, spec, about):
        stated["standard_errors"] = False
    groups["/"] = groups["/"].assign_attrs({MARK: FORMAT, "dyncal_spec": json.dumps(stated)})
    return xr.DataTree.from_dict(groups)


def _with_later_entries(about: About) -> About:
    """Return the JSON with the entries that format 3 had in the end."""
    about = LATER_ENTRIES | about | {"options": {"sampler": "auto"} | about["options"]}
    if "history" not in about:
        # Format 1 had one instrument and no updates.
        about["history"] = asdict(UpdateHistory())
        about["timed"] = not any(note.startswith("There is no time column") for note in about["notes"])
        about["instruments"] = {}
        if "rows" in about:
            about["instruments"][ALONE] = {"rows": about["rows"], "flags": about["flags"], "settled": None}
    if about.get("time_zone"):
        about["zone"] = _zone_from_text(about["time_zone"])
    return about


def _zone_from_text(text: str) -> About:
    """Return the zone of a file that holds only its ``str``. A name such as CET is taken for a place if it can be."""
    if found := re.fullmatch(r"tzoffset\(.*, (-?[0-9]+)\)", text):
        return {"seconds": int(found[1])}
    if found := re.fullmatch(r"pytz\.FixedOffset\((-?[0-9]+)\)", text):
        return {"seconds": 60 * int(found[1])}
    if found := re.fullmatch("UTC([+-][0-9:]+)", text):
        return saved_zone(datetime.strptime(found[1], "%z").tzinfo) or {}
    if text.upper() in HOURS_EAST and text not in available_timezones():
        return {"seconds": 3600 * HOURS_EAST[text.upper()]}
    return {"seconds": 0} if text in ("UTC", "tzutc()") else {"place": place_in(text)}


def _runs_and_dead_rows(data: Data, spec: Spec, constant_data: xr.Dataset) -> tuple[pd.DataFrame, list[int]]:
    """Return the standards of format 1 or 2 with their runs, and the rows of the dead runs.

    A fit of one instrument lists no standard of a dead run. A fit of several lists all, and does not say which died.
    """
    listed = pd.Series(constant_data["run"].to_numpy(), constant_data["reading"].to_numpy())
    standards = data.table.dropna(subset=["x", "y"]).sort_values(["time", "x", "y"], kind="stable")
    dead = standards.index.difference(listed.index).tolist()
    if not dead:
        standards["run"] = listed
    elif "run" in standards:
        standards["run"] = pd.factorize(standards.run)[0]
    else:
        standards["run"], _ = runs_of_repeated_sets(data.clock(standards.time), standards.x.to_numpy())

    if len(data.instruments) > 1 and spec.run_effects:
        for _, own in standards.groupby("instrument"):
            if own.run.max() > 1:
                # Every pair of levels counted, however close.
                dead += own.index[own.run.isin(runs_without_gain(level_pairs(own)))].tolist()
    return standards, dead


def _constants(data: Data, spec: Spec, about: About, settled: About | None) -> About:
    """Return all of an instrument's constants. Format 1 held only those that a ``Spec`` can."""
    if settled is None:
        spec = replace(spec, **about["constants"])
        standards = data.standards.drop(about["dead"])
        scaled = scale_standards(data, standards, spec, None)
        max_noise_var, direction, _ = judge(data, spec, scaled, None)
        found = settle_constants(data, spec, scaled, max_noise_var, direction, standards.run.to_numpy())
        settled = json.loads(json.dumps(found._asdict(), default=for_json)) | {
            "strongest": None,
            "jump_shares": [],
            "usual_change": 0,
        }
    constants = LATER_CONSTANTS | settled
    if constants.get("strongest") is None:
        # A logistic's signal was not held at any standard, which is the same as holding it on the asymptote.
        constants["strongest"] = FAR_OUT * spec.family.argument_direction(constants["logistic"])
    return constants


def _outcomes(old: xr.DataTree, data: Data, spec: Spec, about: About, name: str) -> pd.DataFrame:
    """Return what became of an instrument's standards."""
    standards = data.standards
    is_dead = standards.index.isin(about["dead"] or [])
    if old.attrs[MARK] < 3:
        return pd.DataFrame({"status": np.where(is_dead, DEAD, USED), "used_sd": np.nan}, standards.index)
    if about["options"]["method"] == "static":
        return screen(data, spec).outcomes

    constants = about["instruments"][name]["constants"]
    outcomes = screen(data, spec, constants_of(constants).limits).outcomes
    status = outcomes.status.replace(DEAD, USED).mask(is_dead, DEAD)
    if name == ALONE:
        status = status.replace(USED, "left_out").mask(
            status.index.isin(old["constant_data"]["reading"].to_numpy()), USED
        )
    elif not constants.get("minds_hooks"):
        status = status.replace("hook", USED)
    return outcomes.assign(status=status)


def _would_newly_learn_misfit(
    records: dict[str, Data], outcomes: dict[str, pd.DataFrame], spec: Spec, about: About
) -> bool:
    """Return whether the fit has one repeated level to spare, and is from a release that needed two for a misfit."""
    spare = []
    for name, saved in about["instruments"].items():
        if saved["constants"].get("spare_levels", 2) == 2:
            used = records[name].standards[outcomes[name].status == USED]
            readings_by_level = used.x[~records[name].is_monitor(used.index)].value_counts()
            spare.append((readings_by_level > 1).sum() - spec.family.levels_needed)
    return bool(max(spare, default=0) == 1)


def _findings(about: About) -> list[About]:
    """Return the warnings as findings. Those formats kept their text, their severity, and then their flags."""
    has_failed = "flagging" not in about and about["diagnostics"].get("r_hat", 1) > 1.05
    reaches = about.get("flagging", [None] * len(about["warnings"]))
    findings = []
    for whole, is_handled, reach in zip(about["warnings"], about["handled"], reaches, strict=True):
        instrument = next((name for name in about["instruments"] if whole.startswith(f"{quoted(name)}: ")), ALONE)
        text = whole.removeprefix(f"{quoted(instrument)}: ")
        code = next((code for code, phrase in PHRASES.items() if re.search(phrase, text)), None)
        if has_failed and text.startswith("The chains disagree"):
            reach = {"flag": NOT_CONVERGED}
        if code == "clipped" and not is_handled:
            reach = {"flag": DOUBTFUL}
        stages = {"update": about["history"].get("passing", ()), "reading": about["reading"].get("warnings", ())}
        stage = next((stage for stage, texts in stages.items() if whole in texts), "record" if code else "fit")
        severity = "caution" if is_handled else "warning"
        named = {"code": code or "earlier_release", "text": text, "instrument": instrument}
        findings.append(named | {"severity": severity, "stage": stage} | (reach or {}))
    return findings


def _plain_sds(old: xr.DataTree, data: Data, about: About) -> xr.Dataset:
    """Return the results that were first saved in format 1 or 2, whose ``sd`` was that of the draws."""
    first_rows, sds = [], []
    for name, saved in about["instruments"].items():
        record = data.records[name]
        readings = record.unknown_readings
        is_plain = np.isin(saved["rows"], readings.unknown[readings.index.isin(saved.get("plain_sd", readings.index))])
        if is_plain.any():
            scale = Scale(*saved["constants"]["units"][0])
            draws = scale.outward(unknown_draws(old, data, name, saved["rows"], scale)[:, is_plain])
            first_rows += record.first_rows[record.sample_numbers[saved["rows"]][is_plain]].tolist()
            sds += draws.std(axis=0, ddof=1).tolist()
    return xr.Dataset({"first_row": ("result", np.array(first_rows, dtype=np.int64)), "sd": ("result", sds)})
