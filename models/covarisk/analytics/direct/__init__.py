"""Answers that value a book directly, with no scenarios and no model: prices, stress tests and Greeks."""
