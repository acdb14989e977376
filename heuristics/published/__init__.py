"""The masters of the papers' own genetic algorithms."""
