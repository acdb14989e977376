"""The parts of the reader of a planning study file."""
