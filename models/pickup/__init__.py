"""How generation returns after a blackout, what waiting costs, and the models that order loads."""
