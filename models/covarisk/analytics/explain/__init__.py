"""Why CoVaR moved between two closes."""
