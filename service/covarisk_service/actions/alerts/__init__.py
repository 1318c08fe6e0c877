"""Alerts, sent to signed webhooks from a table, so that none is lost."""
