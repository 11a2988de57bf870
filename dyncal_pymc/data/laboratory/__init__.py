"""Simulated laboratories, for finding where a method goes wrong.

A method that is tested on its own model can only be shown to compute correctly. These records follow laboratory
practice instead, and share no equation with any model in this package. ``instrument`` is what the analyst does and
what answers, and ``scenario`` puts the two together.
"""
