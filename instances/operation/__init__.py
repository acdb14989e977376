"""How a network is operated: its hours, time series, DC links, storage and outages."""
