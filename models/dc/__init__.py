"""The DC approximation: its physics, its formulations, load shedding and switched lines."""
