"""Holds a stated answer against a study's checker."""
