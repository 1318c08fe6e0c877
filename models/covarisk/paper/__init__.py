"""The estimators and experiments of Lin, Song and Hong (arXiv 2411.01319)."""
