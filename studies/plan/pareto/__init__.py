"""Plans under three objectives (section 4.2): the Pareto front, and the picks from it."""
