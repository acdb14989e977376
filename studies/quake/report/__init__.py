"""The tables of the undamaged network, and those of a Monte Carlo run."""
