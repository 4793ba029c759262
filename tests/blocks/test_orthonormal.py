import numpy as np
import pytest
from scipy.signal import freqz, lfilter

import rlsflow as rf
from rlsflow import blocks
from support import assert_close, basis_rows, noise, recording
from support.designs import graph_of

POLES = (0.5, -0.3 + 0.4j, 0.7j, 0)
PAIRS = blocks.kautz_poles([0.5 + 0.6j, -0.2 + 0.3j])
IMPULSE = np.eye(1, 400)[0]


def test_a_basis_is_its_sections_and_its_transfer_functions():
    def chain(x):
        sections = [blocks.OrthonormalSection(POLES[0])(x)]
        for pole in POLES[1:]:
            sections.append(blocks.OrthonormalSection(pole)(sections[-1].allpass))
        return [section.h for section in sections]

    x = noise(0, 50, complex=False)
    assert_close(rf.simulate(blocks.OrthonormalBasis(POLES), {"x": x})["h"], basis_rows(x, POLES))
    assert_close(rf.simulate(graph_of(chain, rf.Real), {"a": x})["y"], basis_rows(x, POLES))


@pytest.mark.parametrize("kautz", [False, True])
def test_bases_are_orthonormal_and_responses_match(kautz):
    basis = blocks.KautzBasis(PAIRS) if kautz else blocks.OrthonormalBasis(POLES)
    h, weights = rf.simulate(basis, {"x": IMPULSE})["h"], noise(0, 4)
    assert_close(h.conj().T @ h, np.eye(4))
    assert_close(blocks.impulse_response(basis.poles, weights, 400, kautz=kautz), h @ weights)
    frequencies, response = freqz(h @ weights, worN=16, whole=True)
    assert_close(
        blocks.frequency_response(basis.poles, weights, frequencies, kautz=kautz), response
    )


def test_kautz_gives_the_same_filter_in_real_arithmetic():
    data = {"u": noise(0, 60, complex=False), "d": noise(1, 60, complex=False)}
    real, plain = (
        rf.simulate(blocks.QrRls(poles=PAIRS, kautz=x), data)["prior_error"] for x in (True, False)
    )
    assert real.dtype == float
    assert_close(real, plain)


def test_the_best_pole_of_a_laguerre_system():
    response = basis_rows(IMPULSE, [0.63] * 3) @ [1, -2, 3]
    u = noise(0, 500, complex=False)
    assert blocks.best_laguerre_pole(3, response=response) == pytest.approx(0.63, abs=1e-3)
    assert blocks.best_laguerre_pole(3, u=u, d=lfilter(response, 1, u)) == pytest.approx(
        0.63, abs=1e-3
    )


@pytest.mark.parametrize(("pole", "terms"), [(0.0, 57), (0.3, 33)])
def test_terms_for_a_g168_path(pole, terms):
    path = np.loadtxt(recording("g168_d2.csv"), delimiter=",", skiprows=1)[:, 2]
    h = rf.simulate(blocks.OrthonormalBasis([pole] * 64), {"x": IMPULSE[: len(path)]})["h"]
    left = 1 - np.cumsum((path @ h) ** 2) / (path @ path)
    assert np.argmax(left < 1e-3) + 1 == terms
