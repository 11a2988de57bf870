"""What a fit of several instruments found: an answer for each, and the variables that tie them together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import quoted
from dyncal_pymc.results.answer import Answer


def named(name: str, warnings: list[str]) -> list[str]:
    """One instrument's warnings, as they stand among those of all. One that is handled stays so."""
    return [type(text)(f"{quoted(name)}: {text}") for text in warnings] if name else warnings


@dataclass(frozen=True, eq=False)
class Several:
    """``variables`` are standardised and shaped (chain, draw, ...). Static fits have none."""

    data: Data
    members: Mapping[str, Answer]
    variables: dict[str, FloatArray] = field(default_factory=dict)
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)

    @property
    def constants(self) -> dict[str, Any]:
        return {name: answer.constants for name, answer in self.members.items()}

    def rows_of(self, name: str) -> pd.Index:
        """One instrument's unknowns among those of all."""
        return self.data.unknowns.index[self.data.unknowns.instrument == name]

    def table(self, prob: float) -> pd.DataFrame:
        tables = [answer.table(prob).set_axis(self.rows_of(name)) for name, answer in self.members.items()]
        return pd.concat(tables).sort_index()

    def criticism(self) -> list[str]:
        return [text for name, answer in self.members.items() for text in named(name, answer.criticism())]

    def parameters(self) -> pd.DataFrame:
        """Each instrument's own, and then once those that they have in common."""
        own = pd.concat({name: answer.parameters() for name, answer in self.members.items()})
        common = own.index.get_level_values(1).str.startswith(("shared_sd", "noise_df"))
        mine, theirs = own[~common], own[common].droplevel(0)
        mine = mine.set_axis([f"{quoted(name)} {parameter}" for name, parameter in mine.index])
        return pd.concat([mine, theirs[~theirs.index.duplicated()]])

    def warnings_of(self, name: str, warnings: list[str]) -> list[str]:
        """Of the warnings of all, those that name this instrument or none."""
        own, prefixes = named(name, [""])[0], tuple(named(other, [""])[0] for other in self.members)
        kept = [text for text in warnings if text.startswith(own) or not text.startswith(prefixes)]
        return [type(text)(text.removeprefix(own)) for text in kept]


def members_of(found: Answer | Several) -> Mapping[str, Answer]:
    """Each instrument's answer. That of an instrument by itself has an empty name."""
    return found.members if isinstance(found, Several) else {"": found}
