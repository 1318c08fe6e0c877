"""The HTTP API: routes parse, call an action and present."""
