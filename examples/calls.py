"""What several examples share: a call with an echo, and checks of a canceller and of Verilog."""

import shutil
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import soundfile
from scipy.signal import lfilter

import rlsflow as rf

Signals = Mapping[str, Any]
RATE, SECONDS = 8000, 6


def load_call(files: Sequence[str], path: Any) -> tuple[Signals, float]:
    """The loudspeaker's signal u, the microphone's d, and their sample rate.

    They come from two files; or, with none, from a made-up call with this echo `path`.
    """
    if not files:
        return made_up_call(path), RATE
    if len(files) != 2:
        sys.exit("give two mono audio files, the loudspeaker's and the microphone's; or none")
    u, d = map(rf.read_signal, files)
    rates = {soundfile.info(x).samplerate for x in files}
    if u.ndim > 1 or d.ndim > 1 or len(rates) > 1:
        sys.exit("both files must be mono, and at one sample rate")
    length = min(len(u), len(d))
    return {"u": u[:length], "d": d[:length]}, rates.pop()


def made_up_call(path: Any) -> Signals:
    """Bursts of coloured noise for speech, and their echo over noise 40 dB down."""
    rng, n = np.random.default_rng(0), np.arange(RATE * SECONDS)
    u = lfilter([1], [1, -0.9, 0.4], rng.standard_normal(len(n)))
    u *= 0.1 + np.sin(2 * np.pi * 1.5 * n / RATE) ** 2
    u *= 0.9 / abs(u).max()
    echo = lfilter(0.5 * path / np.linalg.norm(path), [1], u)
    return {"u": u, "d": echo + 0.01 * echo.std() * rng.standard_normal(len(n))}


def echo_reduction(canceller: rf.Block, signals: Signals, number: Any) -> float:
    """In dB, over the second half."""
    half = len(signals["d"]) // 2
    left = rf.simulate(canceller, signals, number=number)["prior_error"]
    return float(10 * np.log10(signals["d"][half:].var() / left[half:].var()))


def checked(
    canceller: rf.Block, hardware: rf.Hardware, signals: Signals, folder: str, samples: int
) -> str:
    """Write an AXI core, and run its bench on so many samples from the middle of the call."""
    middle = len(signals["u"]) // 2
    part = {name: x[middle : middle + samples] for name, x in signals.items()}
    return verdict(rf.verilog(canceller, hardware, folder, part, interface="axi"))


def verdict(rtl: Any) -> str:
    """Run the bench of some Verilog, if there is a simulator."""
    if not (shutil.which("verilator") or shutil.which("iverilog")):
        return f"wrote {rtl.source}; checking it needs Verilator or Icarus"
    return f"wrote {rtl.source}: {rtl.check().message}"
