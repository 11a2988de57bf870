"""Help in sections: the commands by what they are for, and the options by what they concern.

Typer can make sections only through rich, whose import would double the time that ``--help`` takes.
"""

import inspect
from collections import defaultdict
from typing import Any

from typer.core import TyperCommand, TyperGroup

COMMAND_SECTIONS = {
    "Calibrate": "demo read calibrate report batch addition combine",
    "Give a saved fit new readings": "predict update monitor",
    "Plan": "forecast limits design",
    "Check and compare methods": "validate compare crosscheck study",
    "Maintain": "cache",
}
# By the name of the command's argument. Any other option comes first, as one of the command's own.
OPTION_SECTIONS = {
    "Columns": "time x y sample run instrument x_sd y_sd role internal_standard dilution vial ignore x_label y_label",
    "Standards and checks": "standard standards standards_sheet pattern check sample_type",
    "Rows": "where missing non_detect in_order consecutive skip_first fill_down",
    "File format": "wide sheet cells header no_header separator decimal encoding dayfirst time_format timezone",
    "Model": "model curve log_x log_y branch x0_prior track",
    "What you know of the instrument": """drift drift_in cycle covariates drift_monitors carry_over jumps breaks
        shared_drift resolution y_floor y_ceiling run_window max_noise_var time_unit""",
    "Parts of the adaptive model, each on by default": """free_drift run_effects growing_noise outliers
        standard_errors run_outliers run_shapes wide_priors rounding clipping smooth_drift short_memory
        proportional_gain""",
    "Sampling": "smooth draws tune chains target_accept sampler seed progress",
    "For --method sir": "candidates proposal x0_rule",
    "For --method static": "interval window weights",
}
# A command with no more options than this lists them in one section.
FEW_OPTIONS = 15


class GroupInSections(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Each command has the first sentence of its help, whole."""
        for title, names in COMMAND_SECTIONS.items():
            helps = {name: inspect.cleandoc(self.commands[name].help or "") for name in names.split()}
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{name:10}", f"{text.split('. ')[0].rstrip('.')}.") for name, text in helps.items()]
                )


class CommandInSections(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        section_of = {name: title for title, names in OPTION_SECTIONS.items() for name in names.split()}
        rows = defaultdict(list)
        for parameter in parameters:
            title = section_of.get(str(parameter.name), "Options") if len(parameters) > FEW_OPTIONS else "Options"
            record = parameter.get_help_record(ctx)
            if record is not None:
                rows["Arguments" if parameter.param_type_name == "argument" else title].append(record)
        for title in ("Arguments", "Options", *OPTION_SECTIONS):
            if rows[title]:
                with formatter.section(title):
                    formatter.write_dl(rows[title])
