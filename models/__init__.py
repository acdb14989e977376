"""Pyomo formulations, the solver adapter and network physics."""
