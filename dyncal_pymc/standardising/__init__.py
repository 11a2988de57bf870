"""From a screened record to a ``Problem``: its axes scaled, and its priors' constants settled.

``curve_choice.py`` comes first. It screens and fits the standards under each candidate curve, and settles the spec.
"""
