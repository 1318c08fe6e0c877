"""Training: design points, labels, fits and the validation report."""

from covarisk.training.sample_book import warm_up
from covarisk.training.train import check_trainable

__all__ = ["check_trainable", "warm_up"]
