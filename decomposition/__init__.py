"""The layer between masters and subproblems. It knows nothing about grids."""
