"""What a fit remembers of its updates."""

from dataclasses import dataclass, field

from dyncal_pymc.errors import counted


@dataclass(frozen=True, repr=False)
class Update:
    """What one ``Fit.update`` did.

    Attributes:
        action: ``"reweighted"`` the draws, ``"sampled"`` afresh, ``"refitted"`` as asked, or ``"kept"`` the draws as
            they were, because no standard was new.
        reason: Why it sampled afresh.
        added, repeated: The rows that were new, and those that the fit held already.
        weight_share: What the weighted draws are worth, as a share of their number.
        alarms: The new calibrations and check samples that were out of control.
    """

    action: str
    reason: str
    added: int
    repeated: int
    weight_share: float
    alarms: int

    def __repr__(self) -> str:
        how = {
            "reweighted": f"Reweighted the draws, which are now worth {self.weight_share:.0%} of their number.",
            "sampled": f"Sampled afresh, because {self.reason}. Results already reported stand.",
            "refitted": "Refitted, and revised every result.",
            "kept": "No standard is new, so the draws stand.",
        }
        again = f", and skipped {self.repeated:,} that the fit had already" * bool(self.repeated)
        return f"Added {counted(self.added, 'row')}{again}. {how[self.action]}"


@dataclass(frozen=True)
class UpdateHistory:
    """Rows are those of the fit's table, and everything here is fit for JSON.

    ``latest`` holds the rows that the last update was given, and ``added`` those of them that were new. ``held_back``
    are replicates that came after their unknown was reported. ``scores`` has, for each standard that came by an update,
    its row, the update's number and its ``Scores``. ``passing`` are warnings of the last update alone.
    """

    updates: list[Update] = field(default_factory=list)
    latest: list[int] = field(default_factory=list)
    added: list[int] = field(default_factory=list)
    held_back: list[int] = field(default_factory=list)
    scores: list[list[float]] = field(default_factory=list)
    passing: list[str] = field(default_factory=list)
