"""The forms in which a user may give the methods to compare.

One method is a name such as ``"sir"``, a ``Spec``, a dict of ``calibrate``'s arguments, or the user's own function.
Several are a list, or a dict that labels them.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

from dyncal_pymc.errors import DataError, require_choice
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.studies.own_method import OwnMethod

# A plain tuple, because its repr is part of a study's result and of the keys in its checkpoint.
type Method = tuple[Spec, Options]
type Settings = str | Spec | Mapping[str, Any] | Callable[..., Any]


def as_method(settings: str | Spec | Mapping[str, Any]) -> Method:
    """A method in any of its forms, checked. It may not have a seed, which is the comparison's to give."""
    if isinstance(settings, Spec):
        return settings, Options()
    if not isinstance(settings, Mapping):
        settings = {"method": settings}

    allowed = ["spec", *(field.name for field in fields(Options) if field.name != "seed")]
    for name in settings:
        require_choice("A method's setting", name, allowed)
    options = dict(settings)
    spec = options.pop("spec", None) or Spec()
    if not isinstance(spec, Spec):
        raise DataError("A method's spec must be a dc.Spec.")
    checked = Options(**options)
    return spec.for_method(checked.method), checked


def as_any_method(settings: Settings) -> Method | OwnMethod:
    """``as_method``, where a user's own function will do too."""
    return OwnMethod(settings) if callable(settings) else as_method(settings)


def _own_name(item: object) -> str:
    if isinstance(item, str):
        return item
    return getattr(item, "__name__", repr(item))


def by_name(items: object, plural: str) -> dict[str, Any]:
    """A dict as it is; otherwise one item or several, each under its own name or description."""
    if isinstance(items, Mapping):
        named = {str(name): item for name, item in items.items()}
    else:
        several = list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
        named = {_own_name(item): item for item in several}
        if len(named) < len(several):
            raise DataError(f"Two {plural} have the same name. Give them as a dict, with a name for each.")
    if not named:
        raise DataError(f"There are no {plural}. Give at least one.")
    return named
