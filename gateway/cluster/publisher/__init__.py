"""A process that delivers what the gateways forward."""
