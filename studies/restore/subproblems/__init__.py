"""The feeder after its faults, the goal, and what one power flow says of a switching."""
