"""Which reader a file needs, by its ending and its first bytes.

Those bytes also show a file of another format, so that no header is read as samples.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rlsflow.graphs.errors import DataError
from rlsflow.signals.compression import inner_name
from rlsflow.signals.decoding import ASK_FOR_TYPE, looks_like_table
from rlsflow.signals.hdf5 import hdf5_file
from rlsflow.signals.matlab import matlab_file
from rlsflow.signals.memories import coe_file, hex_file
from rlsflow.signals.numpy_files import numpy_file
from rlsflow.signals.raw import RAW_ENDINGS, raw_file
from rlsflow.signals.sigmf import sigmf_archive, sigmf_collection, sigmf_pair
from rlsflow.signals.sound import SOUND_ENDINGS, sound_file
from rlsflow.signals.spreadsheets import old_workbook, workbook
from rlsflow.signals.text import text_file
from rlsflow.signals.variables import Variables


class KnownFormat(NamedTuple):
    name: str
    pattern: str  # matches at the start of the file
    ending: str = ""  # under which it is read, if it is
    library: str = ""  # that reads it, if it is not

    @property
    def refusal(self) -> str:
        if self.ending:
            return f"it is {self.name}; give it the ending {self.ending}"
        means = f"read it with {self.library}, and save" if self.library else "export"
        return f"it is {self.name}, which is not read; {means} the samples as .npy or .csv"


_EDF = KnownFormat("EDF", r"0 {7}", library="pyedflib")
# These count only in a file that is not text, as a table's title could begin with the same letters.
_BINARY = [
    KnownFormat("HDF5", r"(|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n", ".h5"),
    KnownFormat("a WAV file", r"(RIFF|RIFX|RF64|BW64)....WAVE|riff\.\x91\xcf", ".wav"),
    KnownFormat("a FLAC file", r"fLaC", ".flac"),
    KnownFormat("an Ogg file", r"OggS\0", ".ogg"),
    KnownFormat("an MP3 file", r"ID3[\2-\4]\0|\xff[\xe0-\xff].{2,38}\0(Xing|Info)\0", ".mp3"),
    KnownFormat("an AIFF file", r"FORM....AIF[FC]", ".aiff"),
    KnownFormat("a CAF file", r"caff\0\x01", ".caf"),
    KnownFormat("an AU file", r"\.snd\0|dns\..\0", ".au"),
    KnownFormat("a NIST sound file", r"NIST_1A\n", ".nist"),
    KnownFormat("a NumPy file", r"\x93NUMPY", ".npy"),
    KnownFormat("a ZIP archive", r"PK\x03\x04", ".npz, .xlsx or .sigmf.zip, or unpack it"),
    KnownFormat("a tar archive", r".{257}ustar[\0 ]", ".sigmf if it is SigMF, or unpack it"),
    _EDF,
    KnownFormat("BDF", r"\xffBIOSEMI", library="pyedflib"),
    KnownFormat("GDF", r"GDF \d\.\d", library="mne"),
    KnownFormat("TDMS", r"TDS[mh]", library="nptdms"),
    KnownFormat("ASAM MDF", r"MDF {5}|UnFinMF ", library="asammdf"),
    KnownFormat("Axon's ABF", r"ABF[ 2]", library="pyabf"),
    KnownFormat("classic netCDF", r"CDF[\1\2\5]", library="scipy.io.netcdf_file"),
    KnownFormat("HDF4", r"\x0e\x03\x13\x01", library="pyhdf"),
    KnownFormat("FITS", r"SIMPLE  =", library="astropy"),
    KnownFormat("Parquet", r"PAR1", library="pyarrow"),
    KnownFormat("Arrow or Feather", r"ARROW1", library="pyarrow"),
    KnownFormat("an SQLite database", r"SQLite format 3\0", library="sqlite3"),
    KnownFormat("a Python pickle", r"\x80[\4\5]\x95.{4}\0{4}|\x80[\2\3]c(numpy|pandas)"),
    KnownFormat("a binary file of Octave's own", r"Octave-1-", ".mat, and save it with -v7"),
    KnownFormat("a Midas BLUE file", r"BLUE(EEEI|IEEE)"),
    KnownFormat("a packet capture", r"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}M<\+\x1a"),
    KnownFormat("a LeCroy waveform", r".{0,32}WAVEDESC"),
    KnownFormat("a Tektronix waveform", r"..:WFM#|:WFMP"),
    KnownFormat("a Keysight or Rigol waveform", r"(AG|RG)\d\d"),
    KnownFormat("a Rohde & Schwarz waveform", r"\{TYPE: ?SM"),
    KnownFormat("a Saleae capture", r"<SALEAE>"),
    KnownFormat("an LTspice raw file", r"T\0i\0t\0l\0e\0:\0.*P\0l\0o\0t\0n\0a\0m\0e\0:"),
    KnownFormat("an MP4 or M4A file", r"\0\0..ftyp", library="ffmpeg"),
    KnownFormat("a Zstandard or 7-Zip archive", r"\(\xb5/\xfd|7z\xbc\xaf'\x1c"),
]
_HEX = r"[0-9A-Fa-f]"
_ANY = [
    KnownFormat("a MAT file", r"MATLAB \d(\.\d MAT-file|[-.\d MATfil]*\Z)", ".mat"),
    _EDF._replace(pattern=r"0 {7}[^\n]{160}(\d\d\.\d\d\.\d\d){2}"),
    KnownFormat("Intel HEX", rf"\s*:{_HEX}{{10,}}\s*(:|\Z)", library="intelhex"),
    KnownFormat("Motorola S-records", rf"\s*S[0-3]{_HEX}{{8,}}\s+S\d", library="bincopy"),
    KnownFormat("a value change dump (VCD)", r"\s*\$(date|version|timescale|comment)\s.*\$end"),
    KnownFormat("a SPICE raw file", r"Title:.*\nPlotname:.*\n(Values|Binary):", library="spicelib"),
    KnownFormat("a CITIfile", r"CITIFILE A\.", library="scikit-rf"),
    KnownFormat(
        "a universal file (UFF)", r" {4}-1 *\r?\n +(58b?|151|164)\s+[^\d\s.+-]", "", "pyuff"
    ),
    KnownFormat(
        "a memory dump of Code Composer Studio",
        rf"1651 [1-49]( {_HEX}+){{3,4}} *\r?\n *\S+ *(\r?\n|\Z)",
    ),
]
_TOUCHSTONE = KnownFormat("a Touchstone file", "", library="scikit-rf")
_TOUCHSTONE_OPTIONS = re.compile(
    r"^[ \t]*#((?:[ \t]*(?:[kmg]?hz|db|ma|ri|r[ \t]+[\d.]+|[syzgh])\b)*)[ \t]*(?:!.*)?\r?$", re.M
)


def format_of(head: bytes, ending: str) -> KnownFormat | None:
    """The format of a file that begins with `head`, if it is known."""
    text = head.decode("latin-1")
    formats = _ANY + _BINARY if re.search(r"[\0-\x08]", text) else _ANY
    text = text.removeprefix("\xef\xbb\xbf")
    if _is_touchstone(text.lower(), ending):
        return _TOUCHSTONE
    return next((x for x in formats if re.match(x.pattern, text, re.S)), None)


def _is_touchstone(text: str, ending: str) -> bool:
    """Real and imaginary parts of one or two ports do not count, as they are a plain table."""
    line = _TOUCHSTONE_OPTIONS.search(text)
    options = line[1].split() if line else []
    ports = re.fullmatch(r"\.[syz](\d+)p", ending)
    if "ri" in options:
        return "[version]" in text or bool(ports and int(ports[1]) > 2)
    has_format = "db" in options or "ma" in options
    return bool(ports) or (len(options) > 2 and ("r" in options or (has_format and "s" in options)))


FileReader = Callable[..., Variables]
"""Takes a path; a reader of text or sheets, also a `radix`."""

_RAW: FileReader = raw_file  # which also takes the type
UNTYPED = (".iq", ".pcm", ".raw", ".bin")
MEMORIES: dict[str, FileReader] = {
    ".hex": hex_file,
    ".mem": hex_file,
    ".coe": coe_file,
    ".mif": text_file,
}
TEXT: dict[str, FileReader] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".lvm"), text_file),
    **MEMORIES,
}
BINARY: dict[str, FileReader] = {
    **dict.fromkeys((".npy", ".npz"), numpy_file),
    **dict.fromkeys(SOUND_ENDINGS, sound_file),
    **dict.fromkeys(RAW_ENDINGS, _RAW),
    **dict.fromkeys((".sigmf-meta", ".sigmf-data"), sigmf_pair),
    **dict.fromkeys((".sigmf", ".sigmf.zip"), sigmf_archive),
    ".sigmf-collection": sigmf_collection,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5"), hdf5_file),
    **dict.fromkeys((".xlsx", ".xlsm"), workbook),
    **dict.fromkeys((".xls", ".xlsb", ".ods"), old_workbook),
    ".mat": matlab_file,
}
# Tables of text are saved under any other ending, such as .mat, .xls or .raw.
_NEVER_TABLES = (".sigmf", ".wav", ".flac", ".np", ".cf32", ".fc32", ".cfile")


def ending_of(path: Path) -> str:
    name = inner_name(path)
    return ".sigmf.zip" if name.name.lower().endswith(".sigmf.zip") else name.suffix.lower()


def reader_for(ending: str, head: bytes) -> FileReader:
    known = None if ending == ".sigmf-data" else format_of(head, ending)  # which may hold a header
    has_header = ending in BINARY and ending not in RAW_ENDINGS
    if known and has_header and known.ending:
        return BINARY[ending]  # which checks for itself
    if known and known.ending == ".h5" and ending not in RAW_ENDINGS:  # SOFA, netCDF-4, NWB
        return hdf5_file
    if known:
        raise DataError(known.refusal)
    if ending not in BINARY and ending not in UNTYPED:
        return TEXT.get(ending, text_file)
    if not ending.startswith(_NEVER_TABLES) and looks_like_table(head):
        return text_file
    if ending in UNTYPED:
        raise DataError(f"the ending {ending} does not say what it holds; {ASK_FOR_TYPE}")
    return BINARY[ending]
