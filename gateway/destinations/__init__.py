"""Delivering the journal to receivers."""
