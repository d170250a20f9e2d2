"""Bluetooth LE: the SIG's services, and makers' own."""
