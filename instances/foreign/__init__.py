"""Imports networks from other tools, by converting them to MATPOWER tables and validating those."""
