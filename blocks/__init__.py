"""The block library, from a delay to a whole filter.

Every block takes `name=`, and is real or complex as its inputs and coefficients are. Give one to
`rlsflow.simulate`, or call it with signals inside a graph or another block. An input that "may be
left open" need not be connected. An "optional" output of a bare block is computed only if it is
asked for, with `outputs=`.

The whole filters are in `lattice` (`MultichannelLattice`, `BlockLattice`, `ErrorFeedbackLattice`),
`direct` (`QrRls`, `Rls`, `Lms`, `Nlms`) and `fast` (`FastTransversal`, `FastArray`), each beside
its parts. `orthonormal` has the Laguerre and Kautz bases, and `triangle.py` the triangular array.
`sources.py` and `channels.py` have what a test bench puts around a filter.
Read `basics.py` first, for the smallest blocks, then `adaptive.py`, for what all filters share.

In formulas h is the regressor, a row of M values; w is the column of weights; λ is `forgetting`
and δ is `delta`; and * is the conjugate transpose. An energy is a sum of squared magnitudes, in
units of signal power. G is a cell that finds a Givens rotation, and R one that applies it.
"""

import lazy_loader

# The public names are listed in __init__.pyi, and each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
