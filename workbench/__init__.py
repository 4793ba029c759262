"""rlsflow: one dataflow graph of an RLS filter gives its numbers, its bits and its hardware.

A design is a block of `rlsflow.blocks`, a `Block` of your own, or a `Graph` of blocks. Give it to
`simulate` for its outputs, `size` for its word lengths, `estimate` for its speed and area, `draw`
for its diagram and `verilog` for its source. Signals go in and come out as numpy arrays by port
name, with samples in rows. `help()` on any of these names says more.

To read the code, start with `__init__.pyi`, which lists each public name and its module. Beside it
are `signals`, `views`, `studies`, `regression` and `cli`; each imports only those before it.

Examples:
    >>> import rlsflow as rf
    >>> import numpy as np
    >>> u = np.random.default_rng(0).uniform(-1, 1, 500)
    >>> d = np.convolve(u, [1, 0.5, -0.25])[:500]
    >>> run = rf.simulate(rf.blocks.QrRls(3), {"u": u, "d": d}, outputs=["weights"])
    >>> run["weights"][-1].round(3).tolist()
    [1.0, 0.5, -0.25]
"""

import lazy_loader

__version__ = "0.1.0"
# The public names are listed in __init__.pyi, and each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
