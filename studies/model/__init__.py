"""A user's own Pyomo model as a study, from Python or from a file."""
