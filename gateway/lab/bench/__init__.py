"""Bench tests: of NIBP monitors to YY 0670, and of NIRS oximeters to T/ZMDS 10011."""
