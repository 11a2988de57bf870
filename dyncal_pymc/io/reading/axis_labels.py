"""What plots and reports call the values, the responses and the times: the source's own headers, with their units."""

from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.io.reading.column_roles import Roles
from dyncal_pymc.io.reading.options import ReadOptions


def _header_with_unit(sheet: Sheet, position: int) -> str:
    header = sheet.headers[position] if sheet.headers else ""
    unit = sheet.units.get(position, "").strip("()[]")
    return f"{header} ({unit})" if header and unit else header


def labels_in(sheet: Sheet, roles: Roles, is_wide: bool) -> dict[str, str]:
    """A header that is only the role's own name says nothing. Nor does a wide table's, which names one sample."""
    axes = ("time",) if is_wide else ("x", "y", "time")
    labels = {axis: _header_with_unit(sheet, roles[axis][0]) for axis in axes if len(roles[axis]) == 1}
    if labels.get("y") and roles["internal_standard"]:
        labels["y"] = f"{sheet.title(roles['y'][0])} / {sheet.title(roles['internal_standard'][0])}"
    return {axis: label for axis, label in labels.items() if label not in ("", axis)}


def stated_labels(options: ReadOptions) -> dict[str, str]:
    given = {"x": options.x_label, "y": options.y_label}
    return {axis: str(label) for axis, label in given.items() if label}
