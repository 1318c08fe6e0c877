"""From users' files and tables to an answer, as the commands do it."""
