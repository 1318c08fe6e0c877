"""Books and groups, their revisions, and the closes at which each is held."""
