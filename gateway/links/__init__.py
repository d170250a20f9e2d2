"""Moving a device's bytes, and reconnecting."""
