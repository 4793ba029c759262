"""The whole filters, by the names that the command line and stored files know them by."""

from rlsflow.blocks.lattice.modular import MultichannelLattice
from rlsflow.graphs import Block

FILTERS: dict[str, type[Block]] = {
    "lattice": MultichannelLattice,
}
