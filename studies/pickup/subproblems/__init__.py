"""The blocks of load, their costs, and the policies that order them."""
