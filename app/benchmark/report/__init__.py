"""The report of a bench: its content, its figures and its files."""
