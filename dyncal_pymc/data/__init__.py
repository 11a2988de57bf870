"""The table of readings, and the ways to get one: files, arrays, examples and simulation."""
