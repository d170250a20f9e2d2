"""`vitalgate check`: readers gather evidence from a device or its messages, and rules judge it."""
