"""A search over radial configurations that learns which partial ones break a limit."""
