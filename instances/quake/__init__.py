"""The data of the seismic study: sites and their equipment, shaking, fragility and measures."""
