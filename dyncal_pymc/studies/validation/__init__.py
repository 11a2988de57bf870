"""``validate``: hide readings whose values are known, and see which method finds them again.

folds             which readings are hidden together, and the record that a method then sees
baselines         the classical methods, and which of them can apply
own_errors        a baseline whose interval comes from its own left-out errors
cross_validation  every method on every fold, scored
result            the tables
"""

from dyncal_pymc.studies.validation.cross_validation import validate
from dyncal_pymc.studies.validation.result import Validation

__all__ = ["Validation", "validate"]
