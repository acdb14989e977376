"""Transmission planning: which circuits to build and to retire, and when (Ito 2019)."""
