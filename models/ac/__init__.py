"""The full AC power flow of a meshed network: its limits, its sensitivities and its relaxation."""
