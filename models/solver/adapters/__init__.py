"""The adapters of HiGHS, Gurobi, CPLEX and SCIP, and that of every other Pyomo solver."""
