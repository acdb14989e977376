"""Radial supply with no physics but capacities: damage, maximum flows and the switching MILP."""
