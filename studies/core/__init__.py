"""What every study shares: its options, the choice of a method, the driver and the result."""
