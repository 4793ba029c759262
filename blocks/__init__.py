"""The node library, from a delay to a whole filter."""

from rlsflow.blocks.adaptive import WeightUpdate
from rlsflow.blocks.basics import Delay, Fir, Gain, IirSection, Slicer, Sum, TappedDelayLine
from rlsflow.blocks.direct.lms import Lms, Nlms
from rlsflow.blocks.direct.qr import QrRls
from rlsflow.blocks.direct.rls import InverseCorrelation, Rls
from rlsflow.blocks.fast.array import ArrayColumn, ArrayGain, FastArray
from rlsflow.blocks.fast.backup import Backup
from rlsflow.blocks.fast.common import WeightedEnergy
from rlsflow.blocks.fast.time_update import TimeUpdate
from rlsflow.blocks.fast.transversal import Downdate, FastTransversal, OrderUpdate
from rlsflow.blocks.lattice.block import BlockLattice, BlockStage
from rlsflow.blocks.lattice.cells import ChainOneCell, ErrorScaling, LadderCell, LatticeCell
from rlsflow.blocks.lattice.feedback import (
    ErrorFeedbackLattice,
    FeedbackBlock,
    FeedbackCell,
    FeedbackLadder,
    FeedbackLadderCell,
)
from rlsflow.blocks.lattice.modular import MultichannelLattice
from rlsflow.blocks.lattice.stages import ChannelMerge, LadderSection, LatticeBlock, LatticeStage
from rlsflow.blocks.orthonormal.basis import KautzBasis, OrthonormalBasis, OrthonormalSection
from rlsflow.blocks.orthonormal.responses import (
    best_laguerre_pole,
    frequency_response,
    impulse_response,
    kautz_poles,
    laguerre_poles,
)
from rlsflow.blocks.triangle import BackSubstitution, BoundaryCell, InternalCells, Triangle

__all__ = [
    "ArrayColumn",
    "ArrayGain",
    "BackSubstitution",
    "Backup",
    "BlockLattice",
    "BlockStage",
    "BoundaryCell",
    "ChainOneCell",
    "ChannelMerge",
    "Delay",
    "Downdate",
    "ErrorFeedbackLattice",
    "ErrorScaling",
    "FastArray",
    "FastTransversal",
    "FeedbackBlock",
    "FeedbackCell",
    "FeedbackLadder",
    "FeedbackLadderCell",
    "Fir",
    "Gain",
    "IirSection",
    "InternalCells",
    "InverseCorrelation",
    "KautzBasis",
    "LadderCell",
    "LadderSection",
    "LatticeBlock",
    "LatticeCell",
    "LatticeStage",
    "Lms",
    "MultichannelLattice",
    "Nlms",
    "OrderUpdate",
    "OrthonormalBasis",
    "OrthonormalSection",
    "QrRls",
    "Rls",
    "Slicer",
    "Sum",
    "TappedDelayLine",
    "TimeUpdate",
    "Triangle",
    "WeightUpdate",
    "WeightedEnergy",
    "best_laguerre_pole",
    "frequency_response",
    "impulse_response",
    "kautz_poles",
    "laguerre_poles",
]
