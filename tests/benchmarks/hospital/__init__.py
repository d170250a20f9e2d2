"""A whole hospital through one gateway, over real sockets. See docs/performance.md."""
