"""The node library, from a delay to a whole filter."""

from rlsflow.blocks.basics import Delay, Fir, Gain, IirSection, Slicer, Sum, TappedDelayLine
from rlsflow.blocks.lattice.cells import ChainOneCell, ErrorScaling, LadderCell, LatticeCell
from rlsflow.blocks.lattice.modular import MultichannelLattice
from rlsflow.blocks.lattice.stages import ChannelMerge, LadderSection, LatticeBlock, LatticeStage

__all__ = [
    "ChainOneCell",
    "ChannelMerge",
    "Delay",
    "ErrorScaling",
    "Fir",
    "Gain",
    "IirSection",
    "LadderCell",
    "LadderSection",
    "LatticeBlock",
    "LatticeCell",
    "LatticeStage",
    "MultichannelLattice",
    "Slicer",
    "Sum",
    "TappedDelayLine",
]
