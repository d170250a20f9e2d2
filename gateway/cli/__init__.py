"""The vitalgate command."""
