"""The whole filters, by the names that the command line and stored files know them by."""

from rlsflow import blocks
from rlsflow.graphs import Block

FILTERS: dict[str, type[Block]] = {
    "lattice": blocks.MultichannelLattice,
    "feedback-lattice": blocks.ErrorFeedbackLattice,
    "block-lattice": blocks.BlockLattice,
    "rls": blocks.Rls,
    "qr-rls": blocks.QrRls,
    "lms": blocks.Lms,
    "nlms": blocks.Nlms,
    "ftf": blocks.FastTransversal,
    "fast-array": blocks.FastArray,
}
