"""The parts of the checker that stand apart from its check of a switching."""
