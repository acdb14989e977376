"""The commands beside those that solve, and the options and display that all share."""
