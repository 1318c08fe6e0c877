"""Markets, dates, random streams and errors: what every other layer shares."""
