"""A standardised record as a ``pm.Model``. Start at ``calibration_model.py``, which has the model itself."""
