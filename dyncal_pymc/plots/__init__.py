"""The plots of a fit. Only these modules, and the report, wait for matplotlib."""
