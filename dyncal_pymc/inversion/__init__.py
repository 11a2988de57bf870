"""From a response to a value: the unknowns, given the curve."""
