"""The data of the transfer study: source-sink pairs, outages and series compensators."""
