"""The listener's limits, as docs/access.md states them."""

CONNECTIONS = 256
HEAD_BYTES = 32 * 1024
BODY_BYTES = 64 * 1024
HEAD_S = 10.0  # with the TLS handshake
BODY_S = 10.0
IDLE_S = 30.0
UNREAD_S = 20.0
