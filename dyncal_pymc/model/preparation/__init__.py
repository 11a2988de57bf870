"""From a record and a spec to a ``Problem``: checked, standardised, and with the priors' constants settled."""
