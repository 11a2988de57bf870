"""From a list of components to one linear Gaussian system, for one instrument or several.

Nothing here, or in any later stage, knows which components those are.
"""
