"""Serial NIRS monitors."""
