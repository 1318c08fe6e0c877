"""For researchers: the method on their own simulator, and the returns-based CoVaR."""
