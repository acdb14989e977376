"""The parts of a plan's check. None shares a model or a shortcut with the search."""
