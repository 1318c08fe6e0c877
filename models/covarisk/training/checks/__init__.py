"""Measuring a fit's error, and judging it."""
