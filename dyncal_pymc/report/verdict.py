"""The top of the report: what the checks found, and what most needs the reader's attention.

The verdict claims only what was checked. A *fault* is a finding that the fit has not allowed for, and one is enough to
advise against the results. Anything else is a caution.
"""

import re
import textwrap
from typing import NamedTuple

import pandas as pd

from dyncal_pymc.errors import counted
from dyncal_pymc.findings import NOT_CONVERGED, Finding

MEANINGS = {
    "extrapolated": "The estimate is outside the range of the standards.",
    "clipped": "The response is at the instrument's floor or ceiling, so the result has only one limit.",
    "censored": "Every reading is beyond a stated limit, so the result has only one limit.",
    "partly_censored": "Some readings are beyond a stated limit. The result allows for them.",
    "like_blank": "The response is no stronger than that of a blank in the same run.",
    "prior_matters": "The prior of the unknowns has moved the estimate or narrowed the interval.",
    "doubtful_calibration": "The result depends on a nearby standard that is far off or clipped.",
    "near_vertex": "The curve turns near this response, so the interval may be too short.",
    "ambiguous": "Two separate values could have given this response.",
    "replicates_disagree": "The replicates differ by more than the noise explains.",
    "track_disagrees": "The readings of this tracked sample differ by more than the noise explains.",
    "near_asymptote": "The curve levels off near this response, so one end of the interval comes from the prior.",
    "uncalibrated": "There are too few standards to fix the curve at this time.",
    "dead_run": "The instrument did not respond in this run. Do not use the numbers.",
    "not_converged": "The sampler failed. Do not use the numbers.",
    "poor_fit": "The model does not fit the standards, so the interval may be too narrow or biased.",
    "held_out_calibration": "A calibration next to this reading failed, and was left out.",
    "near_step": "The curve changed suddenly at about this time.",
    "far_from_standards": "No standard was read near this time, or in this run.",
    "unseen_phase": "No standards were read at this point of the cycle.",
    "covariate_outside": "A covariate is far outside the range that it had for the standards.",
    "no_previous_reading": "The reading before this one is not known, so carry-over could not be removed.",
    "drift_monitor": "This sample was used to correct the drift. That is no reason for doubt.",
    "check_failed": "This check sample missed its stated value.",
    "near_failed_check": "A check sample failed just before or after this reading.",
    "internal_standard": "The internal standard is missing, or far from its usual response.",
    "dilutions_disagree": "The dilutions give values that differ by more than their errors allow.",
    "no_interval": "The fit has no degrees of freedom left for an interval.",
    "unbounded": "The interval has no end.",
    "no_root": "No value could have given this response.",
    "no_reading": "There is no response.",
    "instruments_disagree": "The instruments differ by more than their errors allow.",
    "readings_left_out": "Some replicates have no response, so the others may give a biased value.",
}


FIRST_FINDINGS = 3
LONGEST_SUMMARY = 190
# How much a finding matters. The first three are faults.
FAILED_SAMPLER, SPOILS_RESULTS, OTHER_FAULT, ABOUT_RESULTS, CAUTION = range(5)
LIMITS_OF_CHECKS = (
    "The checks cannot show an error that all the standards share, or a sample that behaves differently from them."
)


class Point(NamedTuple):
    """``link`` is the id of the section that has the evidence, if that is not the list of findings itself."""

    rank: int
    text: str
    link: str = ""

    @property
    def is_fault(self) -> bool:
        return self.rank <= OTHER_FAULT

    @property
    def summary(self) -> str:
        """Return its first sentence."""
        sentence = re.split(r"(?<=[^.]\.) (?=[A-Z])", self.text, maxsplit=1)[0]
        return textwrap.shorten(sentence.removesuffix(".") + ".", LONGEST_SUMMARY, placeholder=" …")


class Verdict(NamedTuple):
    """``kind`` is the section's CSS class. The ``findings`` are in order of weight."""

    kind: str
    headline: str
    detail: str
    findings: list[Point]

    @property
    def brief(self) -> str:
        """Return the headline, and the gravest fault if there is one."""
        faults = [finding for finding in self.findings if finding.is_fault]
        if not faults:
            return self.headline
        which = "The fault" if len(faults) == 1 else f"The first of {len(faults):,} faults"
        return f"{self.headline} {which}: {faults[0].summary}"


def from_finding(finding: Finding) -> Point:
    if finding.flag:
        return Point(FAILED_SAMPLER if finding.flag == NOT_CONVERGED else SPOILS_RESULTS, str(finding))
    return Point(CAUTION if finding.severity == "caution" else OTHER_FAULT, str(finding))


def is_flagged(unknowns: pd.DataFrame) -> pd.Series:
    """That a row is a drift monitor's is no doubt of it."""
    return ~unknowns.flag.isin(["", "drift_monitor"])


def verdict_on(findings: list[Point], unknowns: pd.DataFrame) -> Verdict:
    findings = sorted(findings, key=lambda finding: finding.rank)
    faults = sum(finding.is_fault for finding in findings)
    flagged = int(is_flagged(unknowns).sum())
    if faults:
        detail = f"The checks found {counted(faults, 'fault')} that can make values or intervals wrong."
        return Verdict("doubt", "Do not rely on these results yet.", detail, findings)
    if flagged and flagged == len(unknowns):
        return Verdict("doubt", "Every result is flagged. Read its flag before you use it.", LIMITS_OF_CHECKS, findings)
    if flagged:
        headline = f"Check the {counted(flagged, 'flagged result')}. No check found a fault in the others."
        return Verdict("note", headline, LIMITS_OF_CHECKS, findings)
    if findings:
        return Verdict("note", "No check found a fault, but read the cautions.", LIMITS_OF_CHECKS, findings)
    return Verdict("sound", "No check found a fault.", LIMITS_OF_CHECKS, findings)
