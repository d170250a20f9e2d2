"""What is on a link, and why it gives no readings: for `probe`, `decode` and the log."""
