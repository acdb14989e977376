"""Bounds on the losses of a feeder, from a model with one decision for each chain of branches."""
