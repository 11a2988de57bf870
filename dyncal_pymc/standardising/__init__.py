"""From a screened record to a ``Problem``: its curve chosen, its axes scaled, and its priors' constants settled."""
