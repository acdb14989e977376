"""Immutable data types, their validation, the readers and the bundled cases."""
