"""Linear maps, with or without a matrix."""

from sparsemodel.operators.base import Operator
from sparsemodel.operators.blocks import hstack, vstack
from sparsemodel.operators.convert import operator
from sparsemodel.operators.structured import chebyshev, diagonal, difference, identity, mask
from sparsemodel.operators.transforms import convolution, dct, fourier, hadamard, wavelet

__all__ = [
    "Operator",
    "chebyshev",
    "convolution",
    "dct",
    "diagonal",
    "difference",
    "fourier",
    "hadamard",
    "hstack",
    "identity",
    "mask",
    "operator",
    "vstack",
    "wavelet",
]
