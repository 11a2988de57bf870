"""``validate``: hide readings whose values are known, and see which method finds them again.

levels            the standards' levels, or bands if their values vary from run to run
folds             which readings are hidden together, and the record that a method then sees
rivals            the classical methods, and which of them can apply
own_errors        a rival whose interval comes from its own left-out errors
error_model       how large such errors are, by level and by distance from a run
cross_validation  every method on every fold, scored
result            the tables
"""

from dyncal_pymc.studies.validation.cross_validation import validate
from dyncal_pymc.studies.validation.result import Validation

__all__ = ["Validation", "validate"]
