"""Lines and tables of text, laid out by a profile instead of by code."""
