"""Commands that run or maintain an install."""
