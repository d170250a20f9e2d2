"""Many gateways and publishers as one system, on NATS JetStream."""
