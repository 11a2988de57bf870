"""``--check LABEL=VALUE``, as every command that reads a file takes it."""

from typing import Annotated

from typer import Option

from dyncal_pymc.errors import DataError, quoted

CheckSamples = Annotated[
    list[str] | None, Option(metavar="LABEL=VALUE[,SD]", help="A check sample and its known value. Repeatable.")
]


def parse_checks(texts: list[str]) -> dict[str, str | list[str]]:
    """Each check sample's value, or its value and sd, by label."""
    checks: dict[str, str | list[str]] = {}
    for text in texts:
        label, _, value = text.rpartition("=")
        parts = value.split(",")
        has_sd = len(parts) == 2
        # QC=5,2 is more likely 5.2 with a decimal comma than 5 with an sd of 2.
        may_be_decimal_comma = has_sd and parts[1].isdigit()
        if may_be_decimal_comma:
            raise DataError(
                f"--check {quoted(text)} is not understood. Write decimals with a point, as QC=5.2; and so too a whole "
                "sd, as QC=5,2.0."
            )
        if not label or label in checks:
            raise DataError(f"--check {quoted(text)} is not understood. Give each label once, as QC=5.2 or QC=5.2,0.1.")
        checks[label] = parts if has_sd else value
    return checks
