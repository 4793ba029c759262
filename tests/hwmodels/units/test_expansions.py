import itertools

import pytest

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.units.expansions import with_serial_steps, with_tiles


@pytest.mark.parametrize("iterative", [False, True])
def test_serial_steps_equal_division_and_root(iterative):
    b = Builder([Span(0, 255), Span(1, 13)])
    whole = b.finish([b.emit(ops.DivOp(8), *b.inputs), b.emit(ops.SqrtOp(), 0)])
    serial = with_serial_steps(whole, iterative=iterative)
    assert not {"div", "sqrt"} & {x.operator.name for x in serial.instructions}
    assert all(serial(n, d) == whole(n, d) for n in range(256) for d in range(1, 14))


@pytest.mark.parametrize(
    ("bits", "tiles"), [((18, 18), 1), ((19, 18), 1), ((24, 18), 2), ((32, 32), 4), ((16, 3), 0)]
)
def test_tiles_multiply_exactly(bits, tiles):
    spans = [Span(-1 << n - 1, (1 << n - 1) - 1) for n in bits]
    b = Builder(spans)
    products = [b.emit(ops.MulOp(), 0, 1), b.emit(ops.MulOp(), 0, b.const(-19898))]
    tiled = with_tiles(b.finish(products), (18, 18), constants_in_logic=True)
    assert sum(x.operator == ops.MulOp() for x in tiled.instructions) == tiles
    for x, y in itertools.product(*([s.lo, s.lo // 3, -1, 0, s.hi // 7, s.hi] for s in spans)):
        assert tiled(x, y) == [x * y, x * -19898]


@pytest.mark.parametrize("tile", [(16, 16), (18, 18), (25, 18)])
def test_each_product_that_is_left_fits_one_dsp_block(tile):
    def fits(widths):
        return max(widths) <= max(tile) and min(widths) <= min(tile)

    edges = {n + more for n in tile for more in (-1, 0, 1, 4, n)}
    for bits in itertools.product(edges, repeat=2):
        spans = [Span(-1 << n - 1, (1 << n - 1) - 1) for n in bits]
        b = Builder(spans)
        tiled = with_tiles(b.finish([b.emit(ops.MulOp(), 0, 1)]), tile, constants_in_logic=True)
        products = [x for x in tiled.instructions if x.operator == ops.MulOp()]
        left = [[tiled.instructions[i].span.signed_bits for i in x.operands] for x in products]
        assert left and all(map(fits, left)), bits
        assert len(left) == 1 or not fits(bits)
        for x, y in itertools.product(*([s.lo, -1, s.hi] for s in spans)):
            assert tiled(x, y) == [x * y]
