"""One module for each kind of question, or for a few that are alike."""
