"""The durable log, and what each destination is still owed."""
