"""The data of the restoration study: feeders and their faults."""
