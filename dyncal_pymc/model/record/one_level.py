"""The warning for a record that goes on with blanks alone, which cannot show a change of gain."""

import numpy as np

from dyncal_pymc.errors import Handled, counted
from dyncal_pymc.model.record.standardised_record import StandardisedRecord

# So many checks after the last full run make a pattern.
LEAST_CHECKS = 2
# A check is a blank within this share of the range from the lowest standard, and speaks for unknowns as near.
NEAR = 0.1


def one_level_warnings(record: StandardisedRecord) -> list[str]:
    """Say why the intervals are wide, and what the user may know that would narrow them."""
    standards = record.standards
    is_full = standards.groupby("run").x.transform("nunique").to_numpy() > 1
    if len(record.line_parts) < 2 or not is_full.any():
        return []
    later = standards.run.to_numpy() > standards.run[is_full].max()
    if standards.run[later].nunique() < LEAST_CHECKS or standards.x[later].nunique() > 1:
        return []

    low, high = record.unknowns.span
    if record.x[later][0] - low > NEAR * (high - low) or record.is_monitor[later].any():
        return []
    responses = record.series.y
    is_far = np.abs(record.unknowns.y - np.median(responses[later])) > NEAR * np.ptp(responses)
    count = int((is_far & (record.unknowns.time > record.series.time[is_full].max())).sum())
    if not count:
        return []
    return [
        Handled(
            f"From {record.data.place(standards.index[later][0])} on, only x = {standards.x[later].iloc[0]:g} is read, "
            f"which cannot show whether the gain has changed. The intervals of {counted(count, 'unknown')} allow for a "
            'change of gain, and may be wide. If you know that only the offset drifts, use drift_in="offset" '
            "(--drift-in offset). Otherwise read a high standard too."
        )
    ]
