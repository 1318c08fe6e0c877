"""The training worker: a parent that holds the lease, and a child that trains."""
