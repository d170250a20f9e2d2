"""Serial pulse oximeters."""
