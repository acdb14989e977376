"""The MILP that bounds a plan's cost from below, and the cuts that tighten it."""
