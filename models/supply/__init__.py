"""Radial supply limited only by capacities: damage, maximum flows and the switching MILP."""
