"""Brokers' rows, by what they hold."""
