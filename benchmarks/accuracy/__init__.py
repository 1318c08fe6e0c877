"""Errors and error bars, against references and brute force."""
