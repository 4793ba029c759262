"""The front end: a user's Python comes in, and a netlist goes out.

Calling a block runs its `build` on symbolic signals, and each operator adds a node: that is
tracing. `elaborate.py` then checks the nodes and flattens them into the `Netlist` that all else
reads. Read `primitives.py` first, then `signals.py`, `loops.py`, `block.py` and `netlist.py`.
`domains.py` has test benches, and `rates.py` sample rates.

Being the lowest layer, it also holds what all layers use: `errors`, `limits`, `notices`, `storage`
and `identifiers`.
"""

import lazy_loader

# The public names are listed in __init__.pyi, and each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
