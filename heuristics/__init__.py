"""Masters that ask and tell. They know nothing about grids."""
