"""Real servers and workers under faults, load and deadlines."""
