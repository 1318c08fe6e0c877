"""Design points, labels and a fit, for each kind of sheet."""
