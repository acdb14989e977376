"""The tables of a dispatch, and the explanation of an infeasible one."""
