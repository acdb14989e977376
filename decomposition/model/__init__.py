"""A user's own Pyomo model as a problem: its split, subproblems, master model and checker."""
