"""Paths, distinct names, and users' names as identifiers for Verilog, VCD and MATLAB.

A path names a block or a signal by the blocks around it: `lattice/stage[2]/forward`.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Container, Iterable

# Verilog's and SystemVerilog's words, and those of C++ that Verilator warns of.
_RESERVED = frozenset(
    """
    abort accept_on alias alignas alignof always always_comb always_ff always_latch and and_eq asm
    assert assign assume atomic_cancel atomic_commit atomic_noexcept auto automatic before begin
    bind bins binsof bit bit_vector bitand bitor bool break buf bufif0 bufif1 byte case casex casez
    catch cdecl cell chandle char char16_t char32_t checker class clocking cmos compl complex
    concept config const const_cast const_iterator constexpr constraint context continue cover
    covergroup coverpoint cross deassign decltype default defparam delete deque design disable dist
    do double dynamic_cast edge else end endcase endchecker endclass endclocking endconfig
    endfunction endgenerate endgroup endinterface endmodule endpackage endprimitive endprogram
    endproperty endsequence endspecify endtable endtask enum event eventually expect explicit export
    extends extern false far final first_match float for force foreach forever fork forkjoin friend
    function generate genvar global goto highz0 highz1 huge if iff ifnone ignore_bins illegal_bins
    implements implies import incdir include initial inline inout input inside instance int integer
    interconnect interface interrupt intersect iterator join join_any join_none large let liblist
    library list local localparam logic long longint macromodule mailbox map matches medium modport
    module mutable namespace nand near negedge nettype new nexttime nmos noexcept nor
    noshowcancelled not not_eq notif0 notif1 null nullptr operator or or_eq output override package
    packed parameter pascal pmos posedge primitive priority private process program property
    protected public pull0 pull1 pulldown pullup pulsestyle_ondetect pulsestyle_onevent pure queue
    rand randc randcase randsequence rcmos real realtime ref reference reg register reject_on
    release repeat requires restrict return rnmos rpmos rtran rtranif0 rtranif1 s_always
    s_eventually s_nexttime s_until s_until_with sc_clock sc_in sc_inout sc_out sc_signal scalared
    semaphore sensitive sensitive_neg sensitive_pos sequence set short shortint shortreal
    showcancelled signed sizeof small soft solve specify specparam stack static static_assert
    static_cast string strong strong0 strong1 struct super supply0 supply1 switch sync_accept_on
    sync_reject_on synchronized table tagged task template this thread_local throughout throw time
    timeprecision timeunit tran tranif0 tranif1 transaction_safe transaction_safe_dynamic tri tri0
    tri1 triand trior trireg true try type type_info typedef typeid typename uint16_t uint32_t
    uint8_t union unique unique0 unsigned until until_with untyped use using uwire var vector
    vectored virtual void volatile wait wait_order wand wchar_t weak weak0 weak1 while wildcard wire
    with within wone wor wreal xnor xor xor_eq
    """.split()  # noqa: SIM905
)


class Namespace:
    """Hands out names, each of them once."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self._taken = dict.fromkeys(reserved, 1)

    def claim(self, name: str) -> str:
        """`name`; or, if that is taken, name_2, name_3 and so on."""
        free = name
        while free in self._taken:
            self._taken[name] += 1
            free = f"{name}_{self._taken[name]}"
        self._taken[free] = 1
        return free


class Identifiers(Namespace):
    """A namespace of ASCII identifiers, in which `block1/ζf[2]` becomes block1_zetaf_2."""

    def __init__(self, reserved: Iterable[str] = _RESERVED, longest: int = 100) -> None:
        super().__init__(reserved)
        self._longest = longest

    def claim(self, name: str) -> str:
        spelt = "".join(x if x.isascii() else _spelt(x) for x in name)
        stem = re.sub(r"[^A-Za-z0-9]+", "_", spelt).strip("_")[-self._longest :]
        return super().claim(stem if stem[:1].isalpha() else f"n{stem}")


def _spelt(character: str) -> str:
    name = unicodedata.name(character, "")
    return name.split()[-1].lower() if name.startswith("GREEK") else f"u{ord(character):04x}"


def innermost(path: str, among: Container[str]) -> str:
    """`path` or the nearest block around it that is in `among`; empty if there is none."""
    while path and path not in among:
        path = path.rpartition("/")[0]
    return path
