"""Judging what a device reports: ranges, status, staleness, alarms and settings."""
