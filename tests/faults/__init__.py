"""The fault run: the gateway as a black box, while everything around it fails."""
