"""The trials: the damage of each earthquake, its switching, and the tally."""
