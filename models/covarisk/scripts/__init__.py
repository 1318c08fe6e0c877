"""Payoffs that users write: parsed, compiled to instructions, and run on many paths at once."""
