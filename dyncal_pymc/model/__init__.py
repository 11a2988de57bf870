"""What is assumed about an instrument. Start with ``calibration_model.py``, which is the PyMC model.

A ``Spec`` names a family from ``curves/`` and a list of ``components/``. ``preparation/`` checks a record against it,
and standardises it into the arrays of ``record/``. ``assembly/`` joins the components into one linear Gaussian system,
whose likelihood ``distributions/`` gives to PyMC.
"""
