"""A standardised record as a ``pm.Model``. Start at ``paper_model.py``, which has the model itself."""
