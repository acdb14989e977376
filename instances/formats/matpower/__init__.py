"""Reads and writes MATPOWER cases."""

from .case import from_pypower, read_matpower
from .writer import matpower_text, write_matpower

__all__ = ["from_pypower", "matpower_text", "read_matpower", "write_matpower"]
