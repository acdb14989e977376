"""Checks a dispatch and its prices against the input data, without a solver.

It shares no code with the models: it recomputes the power flows, the costs and the prices. The
prices then serve as Lagrange multipliers, which prove a lower bound on the cost.
"""
