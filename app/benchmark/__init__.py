"""The bench: many runs under equal budgets, and what they show."""
