"""Reasons to doubt a fit: of the sampler, of the model, and of single unknowns."""
