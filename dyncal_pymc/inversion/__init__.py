"""The unknowns given a curve: the second stage of a fit.

``curve_paths.py`` draws a path of the curve for each draw of the parameters, and ``second_stage.py`` reads every
unknown on each path.
"""
