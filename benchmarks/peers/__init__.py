"""What covarisk is timed against, and the scripts that run under either side."""
