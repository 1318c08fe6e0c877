"""A file's positions and marks, beside a market."""
