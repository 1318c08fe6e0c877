"""Training: design points, labels, fits and the validation report."""
