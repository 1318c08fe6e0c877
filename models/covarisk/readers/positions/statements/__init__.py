"""Brokers' statements that must first be made into tables."""
