"""Taking mistakes back. Nothing is deleted, so each step can be reversed and old runs still replay."""
