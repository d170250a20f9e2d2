"""A gateway's side of the cluster."""
