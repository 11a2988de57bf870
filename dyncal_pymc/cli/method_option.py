"""``--method`` with settings, as ``validate``, ``compare`` and ``study`` take it.

The text is a method's name and then any of ``calibrate``'s options or ``Spec``'s fields, with commas between:

    --method sir,x0_rule=paper,curve=linear
"""

from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

from dyncal_pymc.cli.shared_options import Model
from dyncal_pymc.errors import DataError, quoted


def _typed_value(text: str) -> int | float | bool | str:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def parse_settings(pairs: list[str], option: str, text: str, example: str) -> dict[str, Any]:
    """Each ``name=value`` of an option's ``text``."""
    settings: dict[str, Any] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise DataError(f"{option} {quoted(text)} is not understood. Write it as {example}.")
        settings[name.strip().replace("-", "_")] = _typed_value(value.strip())
    return settings


def parse_method(text: str, model: Model, **defaults: object) -> dict[str, Any]:
    """``calibrate``'s arguments. The text's own settings override ``model`` and ``defaults``."""
    method, *pairs = text.split(",")
    settings = parse_settings(pairs, "--method", text, "sir,x0_rule=paper,curve=linear")
    model_fields = [field.name for field in fields(Model)]
    of_model = {name: value for name, value in settings.items() if name in model_fields}
    of_method = {name: value for name, value in settings.items() if name not in model_fields}
    return {"method": method.strip(), "spec": replace(model, **of_model).spec(), **defaults, **of_method}
