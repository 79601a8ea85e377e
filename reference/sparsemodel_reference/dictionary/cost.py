"""Estimated seconds for the one method that suits each kind of dictionary problem."""

import sparsemodel as sm
from sparsemodel_reference.shared.cost import seconds

MANY_SIGNALS = 4000  # from which one sweep over them holds several updates
PASSES = 50  # over the signals


def _learning(p: sm.DictionaryLearning) -> float:
    return seconds(PASSES * float(p.Y.size) * p.atoms)


def cinc(p: sm.DictionaryLearning) -> float | None:
    return _learning(p) if "coherence-bound" in p.features else None


def rinc(p: sm.DictionaryLearning) -> float | None:
    return _learning(p) if p.lam else None


def online(p: sm.DictionaryLearning) -> float | None:
    return _learning(p) if p.Y.shape[1] >= MANY_SIGNALS else None


def ksvd(p: sm.DictionaryLearning) -> float | None:
    return _learning(p) if p.Y.shape[1] < MANY_SIGNALS else None


def ifd_ampm(p: sm.FrameDesign) -> float:
    return seconds(1000 * float(p.dim) * p.size**2)
