"""What we add to PyMC: the Kalman likelihood as an Op, and two distributions."""
