"""What is assumed: the spec, its constants for one record, and the PyMC model."""
