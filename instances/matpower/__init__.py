"""The reader of MATPOWER case files."""

from .case import read_matpower

__all__ = ["read_matpower"]
