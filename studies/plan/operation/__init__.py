"""A stage's dispatch inside the search: its operating cost, and preventive security."""
