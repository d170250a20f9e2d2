"""The three tests of T/ZMDS 10011, which sets conditions but no acceptance limits."""
