"""Dates, fields, random streams, threads and errors: what every other layer shares."""
