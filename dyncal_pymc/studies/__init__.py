"""Methods compared on simulated records."""
