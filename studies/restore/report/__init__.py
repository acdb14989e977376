"""A checked switching with its sequence, its tables and its explanation."""
