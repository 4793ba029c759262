"""What matrix operations give: beside numpy, beside exact integers, and for wrong input."""

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.graphs.errors import GraphError
from support import assert_close, noise
from support.designs import graph_of

ENGINES = ["interpreter", None]


def run(function, *arrays, **how):
    types = [(rf.Complex if np.iscomplexobj(x) else rf.Real)[np.shape(x)[1:]] for x in arrays]
    return rf.simulate(graph_of(function, *types), dict(zip("abcd", arrays, strict=False)), **how)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda A, v: A @ A, r"Real\[2, 3\] @ Real\[2, 3\] does not fit"),
        (lambda A, v: v @ A, r"Real\[3\] @ Real\[2, 3\] does not fit"),
        (lambda A, v: np.eye(2) @ v, r"Real\[2, 2\] @ Real\[3\]"),
        (lambda A, v: A @ v[0], "has a scalar"),
        (lambda A, v: [v, v, v] @ v, r"Real\[9\] and Real\[3\].*rf.stack"),
        (lambda A, v: A @ [v, v, v], "rf.stack"),
        (lambda A, v: rf.total([v, v], axis=0), "rf.stack"),
        (lambda A, v: rf.argmax([v, v], axis=0), "rf.stack"),
        (lambda A, v: A * [A, A], "rf.concat"),
        (lambda A, v: A * np.ones((2, 3)).view(np.matrix), "ambiguous"),
        (lambda A, v: A + A.T, r"Real\[2, 3\] and Real\[3, 2\]"),
        (lambda A, v: A.T * v, r"Real\[3, 2\] and Real\[3\]"),
        (lambda A, v: rf.concat(A, v, axis=1), r"rows, not Real\[2, 3\] and Real\[3\]"),
        (lambda A, v: rf.stack([v, v[1:]]), r"Real\[3\] and Real\[2\]"),
        (lambda A, v: rf.solve(A, v), r"Real\[2, 3\] and Real\[3\]"),
        (lambda A, v: rf.solve(A @ A.T, v), r"Real\[2, 2\] and Real\[3\]"),
        (lambda A, v: A.reshape(4, 2), r"Real\[2, 3\] cannot take the shape \(4, 2\)"),
        (lambda A, v: A.reshape(1, 2, 3), "at most two axes"),
        (lambda A, v: A[2], r"no constant index into Real\[2, 3\]"),
        (lambda A, v: A[0, 0, 0], "no constant index"),
        (lambda A, v: A[:, 3:], "selects nothing"),
        (lambda A, v: A[v], "is a Real scalar"),
        (lambda A, v: v[v[0] > 0], "not Bool"),
        (lambda A, v: rf.total(A, axis=2), "a matrix has no axis 2"),
        (lambda A, v: rf.total(v, axis=1), "a vector has no axis 1"),
        (lambda A, v: v.diagonal(), "takes a matrix"),
        (lambda A, v: rf.argmax(v * 1j), "abs2"),
        (lambda A, v: rf.fft(v[0]), "a vector or a matrix"),
        (lambda A, v: rf.fft(np.ones(257)), "pad it with zeros to 512"),
        (lambda A, v: rf.scan(lambda t, x: (t + x,), [0], [A]), r"Real\[2, 3\]"),
        (lambda A, v: setattr(rf.State(rf.Real[3, 2]), "next", A), r"\[3, 2\].*\[2, 3\]"),
        (lambda A, v: rf.State(rf.Real[3, 2], np.ones((2, 3))), r"2 × 3 .* Real\[3, 2\]"),
        (lambda A, v: rf.blocks.Lms(features=6)(A, v[0]), r"Real\[2, 3\]"),
        (lambda A, v: A + np.ones((1, 2, 3)), r"\(1, 2, 3\)"),
        (lambda A, v: np.linalg.inv(A), "rf.solve"),
    ],
)
def test_a_wrong_shape_is_named_with_the_users_line(function, message):
    with pytest.raises(GraphError, match=rf"(?s)(?=.*test_matrices.py:\d+).*{message}"):
        graph_of(function, rf.Real[2, 3], rf.Real[3])


def test_a_list_of_signals_is_a_vector_and_a_list_of_lists_a_matrix():
    x = np.array([[1.0, 2.0]])
    assert run(lambda v: 1 * rf.concat([v, v]), x)["y"].tolist() == [[1, 2, 1, 2]]
    assert run(lambda v: [[v[0], 5], [0, v[1]]] @ v, x)["y"].tolist() == [[11, 4]]


@pytest.mark.parametrize(
    ("ours", "numpys"),
    [
        (lambda A, i: [[A, A[:, :1]], [np.ones((1, 3)), 2 * A[:1, :1]]], None),
        (lambda A, i: rf.concat([A, 2 * A], axis=1), lambda A, i: np.hstack([A, 2 * A])),
        (lambda A, i: A.H @ A[:, 1:], lambda A, i: A.conj().T @ A[:, 1:]),
        (lambda A, i: A[0].conj() @ A.T, lambda A, i: A[0].conj() @ A.T),
        (lambda A, i: A[..., i], lambda A, i: A[:, i]),
        (lambda A, i: A[0][[i, i - 1]], lambda A, i: A[0][[i, i - 1]]),
    ],
)
def test_numpys_ways_to_join_conjugate_and_index(ours, numpys):
    a = noise(0, 1, 2, 3)
    wanted = numpys(a[0], 2) if numpys else np.block(ours(a[0], 2))
    assert_close(run(ours, a, [2.0])["y"][0], wanted)


@pytest.mark.parametrize(
    "function",
    [
        lambda A: np.fft.fftshift(A[0]).imag,
        lambda A: np.roll(A, 1).real,
        lambda A: np.tril(A).conj(),
        lambda A: np.imag(np.dot(np.eye(2), A) + 1j),
    ],
)
def test_what_numpy_makes_of_a_signal_has_the_right_parts(function):
    a = noise(0, 1, 2, 3)
    assert_close(run(function, a)["y"][0], function(a[0]))


def test_initial_and_idle_values_broadcast():
    g = rf.Graph()
    A = rf.State(rf.Real[2, 3], [[1], [2]])
    A.next = g.output("y", A + g.input("B", rf.Real[2, 3], idle=np.eye(2, 3)))
    assert rf.simulate(g, samples=1)["y"].tolist() == [[[2, 1, 1], [2, 3, 2]]]


def words(seed, *shape, bits=8):
    return np.random.default_rng(seed).integers(-(1 << bits - 1), 1 << bits - 1, shape)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("sides", [(2, 3, 4), (9, 17, 5)])
def test_each_element_is_an_exact_sum_that_is_rounded_once(sides, engine):
    def rounded(raw, bits):
        return np.clip((raw + (1 << bits >> 1)) >> bits, -128, 127) / 32

    rows, terms, columns = sides
    a, b = words(0, 9, rows, terms), words(1, 9, terms, columns, bits=6)
    for function, wanted in (
        (lambda A, B: A @ B, rounded(a @ b, 5)),
        (lambda A, B: B.T @ A[0], rounded(np.einsum("nij,ni->nj", b, a[:, 0]), 5)),
        (lambda A, B: rf.outer(A[0], B[0]), rounded(a[:, 0, :, None] * b[:, :1], 5)),
        (lambda A, B: rf.total(A, axis=0), rounded(a.sum(1), 0)),
        (lambda A, B: rf.total(A, axis=1), rounded(a.sum(2), 0)),
        (lambda A, B: rf.total(B), rounded(b.sum((1, 2)), 0)),
    ):
        got = run(function, a / 32, b / 32, number=rf.Fixed(8, 3), engine=engine)["y"]
        assert got.tolist() == wanted.tolist()


def test_each_row_of_a_constant_matrix_times_a_vector_has_the_bits_of_its_own_dot():
    matrix = noise(0, 4, 3, complex=False) * [[1], [1 / 64], [1], [1 / 512]]
    x, how = noise(1, 200, 3, complex=False), {"number": rf.Fixed(12, 5)}
    by_rows = run(lambda v: rf.concat(*(rf.dot(row, v) for row in matrix)), x, **how)["y"]
    assert run(lambda v: matrix @ v, x, **how)["y"].tolist() == by_rows.tolist()
    assert run(lambda v: v @ matrix.T, x, **how)["y"].tolist() == by_rows.tolist()


def definite(seed, samples, side, complex):
    x = noise(seed, samples, side, 2 * side, complex=complex)
    return x @ x.conj().swapaxes(1, 2) / (2 * side) + np.eye(side) / 2


@pytest.mark.parametrize("complex", [False, True])
@pytest.mark.parametrize("side", [1, 2, 5, 16])
def test_solve_in_each_format(side, complex):
    a, b = definite(0, 20, side, complex), noise(1, 20, side, 2, complex=complex)
    for number, tolerance in ((None, 1e-12), (rf.Float32, 1e-4), (rf.Fixed(24, 6), 3e-4)):
        assert_close(run(rf.solve, a, b, number=number)["y"], np.linalg.solve(a, b), tolerance)


@pytest.mark.parametrize("number", [None, rf.Float32, rf.Fixed(16, 5)])
@pytest.mark.parametrize(
    "bad",
    [
        [[1, 2], [2, 1]],
        [[1, 1], [1, 1]],
        [[0, 0], [0, 0]],
        [[-1, 0], [0, -1]],
        [[2, 1j], [-1j, 2 + 1j]],
    ],
)
def test_a_matrix_that_is_not_hermitian_and_positive_definite_is_a_fault(bad, number):
    a = definite(0, 9, 2, np.iscomplexobj(bad))
    a[6] = bad
    with pytest.warns(rf.RlsflowWarning) as caught:
        (fault,) = run(rf.solve, a, np.ones((9, 2)), number=number).faults
    assert fault.sample == 6 and "positive definite" in str(fault) and "solve" in str(fault)
    assert any("sample 6" in str(x.message) for x in caught)


@pytest.mark.filterwarnings("ignore:.*positive definite")
@pytest.mark.parametrize("number", [None, rf.Float32, rf.Fixed(24, 10)])
def test_a_singular_matrix_is_a_fault_though_rounding_leaves_a_positive_pivot(number):
    x, g = noise(0, 100, 1, 3, 2, complex=False), graph_of(rf.solve, rf.Real[3, 3], rf.Real[3])
    given = {"a": x @ x.swapaxes(2, 3), "b": np.ones((100, 1, 3))}
    assert len(rf.simulate(g, given, number=number, batch=True).faults) >= 90


@pytest.mark.parametrize(("sources", "spread"), [(4, 0.3), (12, 1), (30, 3)])
def test_solve_is_as_exact_as_numpy_on_an_array_with_close_sources(sources, spread):
    steering = 1e3 * np.exp(1j * np.outer(range(16), np.linspace(0, spread, sources)))
    a = steering @ steering.conj().T + np.eye(16)
    a = a * (1 + 1e-16 * noise(1, 1, 16, 16))  # as rounding leaves it
    x = noise(2, 1, 16, 1)
    ours, numpys = run(rf.solve, a, a @ x)["y"], np.linalg.solve(a, a @ x)
    assert abs(ours - x).max() < 10 * abs(numpys - x).max()


@pytest.mark.parametrize("a", [[[2, 1], [-1, 2]], [[2 + 0.1j, 1j], [1j, 2]], [[1, 5], [0, 1]]])
def test_both_triangles_are_read_so_no_other_matrix_is_solved_wrongly(a):
    assert_close(run(rf.solve, np.array([a]), np.ones((1, 2)))["y"][0], np.linalg.solve(a, [1, 1]))


@pytest.mark.parametrize("length", [1, 2, 3, 8, 12, 80, 255, 1024])
@pytest.mark.parametrize("norm", ["backward", "forward", "ortho"])
def test_the_transforms_equal_numpys(length, norm):
    x = noise(length, 3, length)
    for name in ("fft", "ifft"):
        got = run(lambda v, name=name: getattr(rf, name)(v, norm=norm), x)["y"]
        assert_close(got, getattr(np.fft, name)(x, norm=norm), 1e-11)


@pytest.mark.parametrize("length", [8, 48, 256])
def test_the_integer_bits_that_a_transform_needs(length):
    tones = np.exp(2j * np.pi * np.outer([0, 1, length // 2, length - 3], range(length)) / length)
    x, step = 0.99 * np.vstack([tones, np.exp(9j * noise(0, 20, length).real)]), 2.0**-15
    x = np.round(x / step) * step
    growth = (length - 1).bit_length()
    halved = run(lambda v: rf.fft(v, norm="forward"), x, number=rf.Fixed(16, 1))
    assert not halved.overflows
    assert_close(halved["y"], np.fft.fft(x) / length, (1 + growth / 2) * step)
    plain = run(rf.fft, x, number=rf.Fixed(16 + growth, 1 + growth))
    assert not plain.overflows
    assert_close(plain["y"], np.fft.fft(x), 3 * step * length**0.5)
    assert run(rf.fft, x, number=rf.Fixed(16, growth - 1)).overflows


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("length", [1, 2, 7, 100])
def test_an_index_needs_no_integer_bits_of_the_design(length, engine):
    x = words(length, 50, length, bits=4) / 16  # with many ties
    how = {"number": rf.Fixed(6, 1), "engine": engine}
    assert run(rf.argmax, x, **how)["y"].tolist() == x.argmax(1).tolist()
    assert run(lambda v: v[rf.argmax(v)], x, **how)["y"].tolist() == x.max(1).tolist()
    counted = run(lambda v: v[rf.blocks.Counter(length)().count], x, **how)["y"]
    assert counted.tolist() == x[range(50), np.arange(50) % length].tolist()


@pytest.mark.parametrize("number", [None, rf.Float32, rf.Fixed(10, 5)])
def test_an_index_is_floored_and_out_of_range_it_is_a_fault(number):
    table = np.tile([1.0, 2.0, 3.0], (8, 1))
    index = np.array([0, 1.5, 2.875, -1, -3, -0.25, 3, -9])
    with pytest.warns(rf.RlsflowWarning, match="outside -3 to 2.* sample 6"):
        got = run(lambda v, i: v[i], table, index, number=number)
    assert got["y"].tolist() == [1, 2, 3, 3, 1, 3, 3, 1]


@pytest.mark.parametrize("number", [rf.Float64, rf.Fixed(16, 4)])
def test_entries_of_0_1_and_powers_of_two_are_not_counted_as_products(number):
    matrix = np.array([[1, 0, -1], [0.25, -2, 0.3], [0, 0, 0.7]])
    for function, type, products in (
        (lambda v: matrix @ v, rf.Real[3], 2),
        (lambda A: A @ matrix, rf.Real[2, 3], 4),
        (lambda A: matrix * A, rf.Real[3, 3], 2),
        (lambda v: rf.dot(matrix[1], v), rf.Real[3], 1),
        (lambda v: 1j * matrix @ v, rf.Complex[3], 4),
        (rf.fft, rf.Complex[4], 0),
    ):
        figures = rf.estimate(graph_of(function, type), rf.Hardware(number=number))
        assert figures.operations["M"] == figures.operators["M"] == products


def test_buffer_makes_rows_of_vectors_and_unbuffer_sends_them():
    x = np.arange(1.0, 15).reshape(7, 2)
    padded = np.vstack([np.zeros((2, 2)), x])
    assert run(lambda v: rf.buffer(v, 3), x)["y"].tolist() == padded.reshape(3, 3, 2).tolist()
    assert run(lambda v: rf.unbuffer(rf.buffer(v, 3)), x)["y"].tolist() == padded[:7].tolist()
