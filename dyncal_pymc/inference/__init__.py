"""How the posterior is computed."""
