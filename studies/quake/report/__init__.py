"""The tables of a forest, and those of a Monte Carlo run."""
