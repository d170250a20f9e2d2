"""Recomputing values from the raw signals, and checking a device against them."""
