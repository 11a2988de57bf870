"""New readings against a fit that exists: predict, update and monitor."""
