"""Maps that move small entries towards zero. Each takes real or complex entries and a threshold t > 0."""

from collections.abc import Callable

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array

Shrinkage = Callable[[Array, float], Array]

soft = sm.prox.soft_threshold


def hard(v: Array, t: float) -> Array:
    return sm.prox.L0().prox(v, t**2 / 2)


def smooth_l0(v: Array, t: float) -> Array:
    """A gradient step of t²/2 on 1 - exp(-|v|²/t²)."""
    return v * -np.expm1(-((np.abs(v) / t) ** 2))


def smooth_l1(v: Array, t: float) -> Array:
    """A gradient step of t on |v|²/√(|v|² + 4t²)."""
    squares = (np.abs(v) / t) ** 2
    return v * (1 - (squares + 8) / (squares + 4) ** 1.5)


def scad(v: Array, t: float, a: float) -> Array:
    """Soft up to 2t, the identity from a·t, and linear between. Fan and Li (2001)."""
    return sm.prox.SCAD(t, a).prox(v, 1.0)


def exponential(v: Array, t: float, width: float) -> Array:
    """The prox of t·width·(1 - exp(-|u|/width)): soft for a large width, and nearly hard for a small one."""
    from scipy.special import lambertw

    sizes, u = np.abs(v), np.zeros(v.size)
    argument = -(t / width) * np.exp(-sizes / width)
    real = np.flatnonzero(sizes > t if t <= width else argument > -1 / np.e)
    u[real] = np.maximum(sizes[real] + width * lambertw(np.maximum(argument[real], 1e-16 - 1 / np.e)).real, 0)
    better = u * (u / 2 - sizes) <= t * width * np.expm1(-u / width)
    return np.sign(v) * u * better
