"""The data of the dispatch study."""
