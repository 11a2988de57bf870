"""How kernels and Ops are compiled and cached, and every use of another library's private interface.

If an upgrade breaks something, look at these first:

- ``nutpie_callback``: PyTensor's numba dispatcher and nutpie's compiled library. Without it, nutpie calls Python.
- ``private_interfaces``: the sign that ArviZ's ``psislw`` takes, and openpyxl's path of a worksheet.

The other modules use the documented ways to extend numba, PyTensor and PyMC. None knows what a model is about.
"""
