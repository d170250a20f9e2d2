"""A report as plain data, and its forms: a terminal's text, and one HTML file to print."""
