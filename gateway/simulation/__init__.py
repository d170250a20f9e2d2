"""Simulated patients, seen through simulated devices."""
