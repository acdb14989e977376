"""The loop over the outages, which runs a search for each and for all together."""
