"""Limits on a measure of a book or a pair, and the one verdict on each."""
