"""Pick-up in continuous time, where the time of a block depends on the order of those before it."""
