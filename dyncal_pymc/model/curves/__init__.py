"""The families of curves, one to a file, and the compiled roots that they share."""
