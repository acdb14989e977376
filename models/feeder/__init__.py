"""The physics of a distribution feeder: its sweep, its equations in Pyomo, and its check."""
