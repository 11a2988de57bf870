"""What a fit remembers of its updates.

``Update`` is for the user: it says what one update did, and why. ``UpdateHistory`` is what the next update and the
control chart need, such as which rows came last and how each new standard scored when it came.
"""

from dataclasses import dataclass, field

from dyncal_pymc.errors import counted


@dataclass(frozen=True, repr=False)
class Update:
    """What one ``Fit.update`` did.

    Attributes:
        action: What it did with the draws. It is ``"reweighted"``, ``"sampled"`` again, ``"refitted"`` on request,
            or ``"kept"`` if no standard was new.
        reason: Why it sampled again.
        added: The number of rows that were new.
        repeated: The number of rows that the fit had already.
        weight_share: What the weighted draws are worth, as a share of their number.
        alarms: The new calibrations and check samples that were out of control.
        held_out: The new standards that were held out, because their calibration failed grossly.
        admitted: The standards that had been held out, and were now taken in.
    """

    action: str
    reason: str
    added: int
    repeated: int
    weight_share: float
    alarms: int
    held_out: int = 0
    admitted: int = 0

    def __repr__(self) -> str:
        how = {
            "reweighted": f"Reweighted the draws. Their effective size is now {self.weight_share:.0%} of their number.",
            "sampled": f"Sampled again, because {self.reason}. Results already reported are unchanged.",
            "refitted": "Refitted, and revised every result.",
            "kept": "There are no new standards, so the draws are unchanged.",
        }
        rows = f"Added {counted(self.added, 'row')}"
        if self.repeated:
            rows += f", and skipped {self.repeated:,} that the fit had already"
        if self.admitted:
            rows += f". Admitted {counted(self.admitted, 'standard')} that had been held out"
        if self.held_out:
            rows += f". Held out {counted(self.held_out, 'standard')} of a failed calibration"
            how["kept"] = "The draws are unchanged."
        return f"{rows}. {how[self.action]}"


@dataclass(frozen=True)
class UpdateHistory:
    """Rows are those of the fit's table. Everything here is saved as JSON.

    Attributes:
        updates: What each update did, oldest first.
        latest: The rows that the last update was given.
        added: Those of them that were new.
        held_back: Replicates that came after their unknown was reported, and so are not in its result.
        scores: For each standard that came by an update: its row, the update's number, and its ``Scores``.
    """

    updates: list[Update] = field(default_factory=list)
    latest: list[int] = field(default_factory=list)
    added: list[int] = field(default_factory=list)
    held_back: list[int] = field(default_factory=list)
    scores: list[list[float]] = field(default_factory=list)
