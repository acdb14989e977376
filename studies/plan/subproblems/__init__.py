"""A stage's expected shedding, curtailment and prices on one topology."""
