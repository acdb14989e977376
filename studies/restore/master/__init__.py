"""The restoration MILP, and the proof of each level of the goal."""
