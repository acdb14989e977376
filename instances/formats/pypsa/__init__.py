"""PyPSA networks, from an object, a file or a folder."""
