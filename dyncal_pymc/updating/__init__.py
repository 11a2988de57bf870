"""New readings against a fit that exists.

``predict`` reads new unknowns, ``monitor`` judges new standards and check samples, and ``update`` takes both in. The
other modules are their steps.
"""
