"""Reading and writing signal files."""

from rlsflow.signals.files import read_signal, write_signals

__all__ = ["read_signal", "write_signals"]
