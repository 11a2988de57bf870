"""``Data``, the table of readings, and the ways to make one without a file: arrays, examples and simulation.

Files are read by ``io.reading``, which builds on this package.
"""
