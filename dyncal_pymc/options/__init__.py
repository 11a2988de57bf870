"""Every option of reading, of the model and of fitting, each declared once as a field with its help.

A function's signature and docstring, the command's flags and the settings of a file are all made from those fields.
Nothing here imports NumPy or pandas until an option is checked, so that ``dyncal --help`` is quick.
"""
