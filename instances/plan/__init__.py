"""The data of the planning study: circuits, stages, wind and plans."""
