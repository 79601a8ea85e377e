import numpy as np
import pytest
import scipy.fft

import sparsemodel as sm
from sparsemodel.dictionaries import from_patches, overcomplete_dct, to_patches


def test_a_square_cosine_dictionary_is_the_dct():
    patch = np.random.default_rng(0).standard_normal((4, 6))
    assert overcomplete_dct((4, 6), 24).T @ patch.ravel() == pytest.approx(scipy.fft.dctn(patch, norm="ortho").ravel())


@pytest.mark.parametrize(("shape", "atoms"), [(8, 20), ((8, 8), 256), ((4, 3), (6, 5)), ((1, 2), (1, 9))])
def test_an_overcomplete_one_has_unit_atoms_that_span_the_space_and_one_constant(shape, atoms):
    D = overcomplete_dct(shape, atoms)
    assert D.shape == (np.prod(shape), np.prod(atoms)) and np.linalg.matrix_rank(D) == len(D)
    assert np.linalg.norm(D, axis=0) == pytest.approx(1)
    assert np.ptp(D[:, 0]) == 0 and D[:, 1:].sum(axis=0) == pytest.approx(0, abs=1e-12)


def test_patches_are_columns_in_reading_order_and_reach_the_edges():
    assert to_patches(np.arange(10).reshape(2, 5), 2, 2).T.tolist() == [[0, 1, 5, 6], [2, 3, 7, 8], [3, 4, 8, 9]]


@pytest.mark.parametrize("shape", [(9, 13), (9, 13, 3), (4, 5)])
@pytest.mark.parametrize(("size", "step"), [(4, 1), (4, 4), ((3, 5), (2, 3)), (1, 1)])
def test_an_image_is_put_together_from_its_patches(shape, size, step):
    image = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    assert from_patches(to_patches(image, size, step), shape, size, step) == pytest.approx(image)


def test_patches_that_overlap_are_averaged():
    assert from_patches([[1, 5], [3, 7]], (1, 3), (1, 2)).tolist() == [[1, 4, 7]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: overcomplete_dct((8, 8), 200), "Pass 196"),
        (lambda: overcomplete_dct((8, 8), (4, 4, 4)), "for each axis"),
        (lambda: overcomplete_dct(1, 2), "length 1"),
        (lambda: overcomplete_dct(10**6, 10**6), "past the limit"),
        (lambda: to_patches(np.ones(9), 2), "rows, columns"),
        (lambda: to_patches(np.ones((4, 4)), 5), "do not fit"),
        (lambda: to_patches(np.ones((9, 9)), 2, 3), "leaves gaps"),
        (lambda: to_patches(np.ones((9, 9)), 0), "size must be"),
        (lambda: to_patches(np.ones((1000, 1000)), 500), "past the limit"),
        (lambda: from_patches(np.ones((9, 4)), (4, 4), 2), "Pass patches.T"),
        (lambda: from_patches(np.ones((4, 4)), (4, 4), 2), "size and step"),
    ],
)
def test_bad_input_is_refused_by_its_cause(call, message):
    with pytest.raises(sm.InputError, match=message):
        call()
