"""One function for each use case. Each checks its caller and owns its transaction."""
