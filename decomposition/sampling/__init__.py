"""Monte Carlo: trials, their random draws, and estimates with intervals."""
