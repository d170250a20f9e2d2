"""An IEEE 11073-20601 manager for oximeters (10404) and blood pressure monitors (10407)."""
