"""Independent checks of what the damage leaves, and of the dispatches of meshed operation."""
