"""A scheme's power flows, and the sequential LPs that tune its controls."""
