"""Looking ahead from a fit: forecasts, limits of detection, and which standards to run."""
