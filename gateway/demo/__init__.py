"""A simulated ward with its own receivers and a live table."""
