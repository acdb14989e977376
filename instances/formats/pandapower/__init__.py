"""pandapower networks, from an object or a file."""
