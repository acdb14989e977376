"""Load pick-up after a blackout: generation ramps, interruption costs and sequencing models."""
