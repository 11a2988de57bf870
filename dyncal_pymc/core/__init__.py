"""The mathematics: NumPy and numba, arrays in and out, on the standardised scale."""
