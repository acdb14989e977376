"""Master models on a solver, the cut loop, and what makes a solver's word a proof."""
