"""Clinical studies of a device against a reference."""
