"""Classical calibration by least squares, for comparison."""
