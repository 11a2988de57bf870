"""What a fit holds, and what it says of itself.

Start at ``fit_results.py``. It holds a ``Posterior`` or a ``StaticEstimate`` for each instrument. The other modules
each make one kind of result from those, or put results into words.
"""
