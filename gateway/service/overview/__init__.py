"""How the gateway is doing now, for the API, the console and `vitalgate status`."""
