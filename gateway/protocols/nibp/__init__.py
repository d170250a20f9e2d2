"""Serial blood pressure monitors and modules."""
