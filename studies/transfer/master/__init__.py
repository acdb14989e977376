"""The DC siting MILP, added constraints, and the relaxation that gives the bound."""
