"""What a user may give as the methods to compare."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from dyncal_pymc.errors import DataError, require_choice
from dyncal_pymc.inference.options import Options
from dyncal_pymc.model.spec import Spec

type Method = tuple[Spec, Options]


def as_method(settings: str | Spec | Mapping[str, Any]) -> Method:
    if not isinstance(settings, Mapping):
        settings = {"spec" if isinstance(settings, Spec) else "method": settings}
    for name in settings:
        require_choice("A method's setting", name, ["spec", *(name for name in asdict(Options()) if name != "seed")])
    if not isinstance(spec := settings.get("spec") or Spec(), Spec):
        raise DataError("A method's spec must be a dc.Spec.")
    return spec, Options(**{name: value for name, value in settings.items() if name != "spec"})


def named(items: Any, kind: str) -> dict[str, Any]:
    """A dict as it is; otherwise one item or several, each under its own description."""
    if not isinstance(items, Mapping):
        listed = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
        items = {item if isinstance(item, str) else getattr(item, "__name__", repr(item)): item for item in listed}
        if len(items) < len(listed):
            raise DataError(f"Two {kind} have the same name. Give them as a dict, with a name for each.")
    if not items:
        raise DataError(f"There are no {kind}. Give at least one.")
    return {str(name): item for name, item in items.items()}
