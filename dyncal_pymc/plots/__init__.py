"""The plots of a fit. The methods of ``Fit`` that have the same names describe their arguments.

Colours and axes come from ``results/plot_style.py``. Results other than a fit, such as a control chart, use it too and
draw themselves.
"""
