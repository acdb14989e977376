"""What a result says of its plan beyond the check: benefits, flows, prices and contingencies."""
