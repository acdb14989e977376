"""A distribution feeder: its radiality, its sweep, its equations in Pyomo, and its check."""
