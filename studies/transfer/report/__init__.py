"""The checked rows and tables of a run, and what limits each transfer."""
