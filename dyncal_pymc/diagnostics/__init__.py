"""Reasons to doubt a result: checks of the model and of the sampler, and each unknown's flags."""
