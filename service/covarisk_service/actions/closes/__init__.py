"""A close: its report, the sealed record of it, and the figures of past ones."""
