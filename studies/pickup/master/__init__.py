"""The master models, and the search trees with their bounds."""
