"""Finding the direction of the latent normals along which a loss changes most."""

import numpy as np
from scipy.special import ndtri

from covarisk.core.arrays import Array

_DEGREE = 4  # of the curve along a direction
_FARTHEST = 3.5  # deviations along it: further scenarios would rule that polynomial
_LEAST_SKEW = -0.7  # of losses that are used as they are; those with a longer tail of gains go by rank
_POWER_STEPS, _NEWTON_STEPS, _GRADIENT_STEPS = 6, 3, 6  # few, as a rough direction costs only precision
_WORTH_A_STEP = 0.95  # of the squared residuals: a step that leaves more only fits noise


def index_direction(latent: Array, losses: Array, hint: Array) -> Array:
    """The unit vector d for which a curve in d · z best explains the losses; zero if they are constant.

    The gradient misses a book that loses on both sides, so the most curved direction and `hint` compete.
    """
    losses = np.clip(losses, *np.quantile(losses, [0.001, 0.999]))
    if not len(latent) or np.ptp(losses) == 0:
        return np.zeros(len(latent))
    losses = (losses - losses.mean()) / losses.std()
    if np.mean(losses**3) < _LEAST_SKEW:  # a long book's large gains would drown what its losses say
        losses = ndtri((np.searchsorted(np.sort(losses), losses) + 0.5) / len(losses))
    losses = (losses - losses.mean()).astype(np.float32)
    gradient = unit(least_squares(latent, losses))
    curved = unit(gradient + unit(hint) / 2)
    for _ in range(_POWER_STEPS):  # power iteration on E[loss · z zᵀ]
        curved = unit(latent @ (losses * (curved.astype(np.float32) @ latent)))
    fits = [
        (*_curve(latent, losses, candidate), candidate)
        for candidate in (gradient, curved, unit(hint))
        if candidate.any()
    ]
    residuals, slopes, direction = min(fits, key=lambda fit: float(fit[0] @ fit[0]))
    for _ in range(_NEWTON_STEPS):  # Gauss-Newton
        better = unit(direction + least_squares(latent, residuals, slopes))
        new_residuals, new_slopes = _curve(latent, losses, better)
        if new_residuals @ new_residuals > _WORTH_A_STEP * (residuals @ residuals):
            break
        residuals, slopes, direction = new_residuals, new_slopes, better
    return direction


def _curve(latent: Array, losses: Array, direction: Array) -> tuple[Array, Array]:
    """Residuals of a polynomial in the projection, and its slopes."""
    projections = np.clip(direction.astype(np.float32) @ latent, -_FARTHEST, _FARTHEST).astype(float)
    powers = np.vander(projections, _DEGREE + 1, increasing=True)
    coefficients = np.linalg.lstsq(powers.T @ powers, powers.T @ losses)[0]
    slopes = powers[:, :-1] @ (coefficients[1:] * np.arange(1, _DEGREE + 1))
    return (losses - powers @ coefficients).astype(np.float32), slopes.astype(np.float32)


def least_squares(latent: Array, targets: Array, scales: Array | None = None) -> Array:
    """The c that best gives targets ≈ scales · (c · z) + constant. Few conjugate gradient steps suffice,
    because the normals are uncorrelated."""
    scales = np.ones(len(targets), np.float32) if scales is None else scales
    solution = np.zeros(len(latent), np.float32)
    residual = latent @ (scales * (targets - targets.mean())).astype(np.float32)
    step, converged = residual.copy(), 1e-7 * float(residual @ residual)  # further steps amplify rounding
    for _ in range(_GRADIENT_STEPS):
        size, moved = float(residual @ residual), scales * (step @ latent)
        image = latent @ (scales * (moved - moved.mean()))
        if size <= converged or (curvature := float(step @ image)) <= 0:
            break
        solution += size / curvature * step
        residual -= size / curvature * image
        step = residual + float(residual @ residual) / size * step
    return solution.astype(float)


def unit(vector: Array) -> Array:
    length = float(np.linalg.norm(vector))
    return vector.astype(float) / length if length > 1e-30 else np.zeros(len(vector))
