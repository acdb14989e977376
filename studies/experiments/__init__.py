"""A study's Pyomo model in the user's hands."""
