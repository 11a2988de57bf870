"""Saved fits: one netCDF file that ArviZ can open. docs/guides/saving.md describes the format. Nothing is pickled."""
