"""A good call of each public function and class, in which one argument at a time is made wrong."""

import inspect

import numpy as np

import rlsflow as rf
from rlsflow import blocks
from support.designs import graph_of

WRONG = ["a", None, np.nan, 0, 2.5, 1j, ["a"], [None], [0.0], [[]], {1: [1.0]}, object()]
LMS, DATA = blocks.Lms(1), {"u": [1.0, -1.0, 0.5, 0.25], "d": [0.5, 0.25, 1.0, -1.0]}
FIXED = rf.Fixed(8, 3)
HARDWARE = rf.Hardware(number=FIXED, device="lfe5u-25f")


def scenario(**changes):
    return rf.Scenario(**{"name": "s", "make": lambda _: DATA} | changes)


def signal(type=rf.Real):
    return rf.constant(1, type)


def rotation():
    return rf.givens(1, 1)[1]


def block_with(**members):
    def build(self, io):
        io.y, io.doubt = io.x, io.x > 0

    ports = {"x": rf.Input(), "y": rf.Output(), "doubt": rf.Output(), "build": build}
    return type("Mine", (rf.Block,), ports | members)()


def run(design, **how):
    rf.simulate(design, {"x": [1.0] * 4}, **how)


def in_hardware(**how):
    rf.estimate(LMS, rf.Hardware(**{"number": FIXED} | how), real=True)


def traced(block):
    """The block on signals of the types that its ports declare."""
    g, given = rf.Graph(), {}
    for name, port in block.input_ports.items():
        type = port.type_in(block) or rf.Real
        kind = rf.Bool if type.kind == "Bool" else rf.Real
        if type.is_rotation:
            given[name] = rf.concat(rotation(), rotation()) if type.length else rotation()
        elif not port.optional:
            given[name] = g.input(name, kind[max(type.length, 0) or 2] if type.length else kind)
    block(**given)


def entered(context):
    with context:
        rf.State(rf.Real)


def rotating(rotator):
    rf.Simulator(graph_of(lambda x: rf.givens(1, x)[0], rf.Real), number=FIXED, rotator=rotator)


def by_name(name):
    """The required arguments, where their name says what will do."""
    makers = {
        "design": lambda: LMS,
        "designs": lambda: [LMS],
        "hardware": lambda: HARDWARE,
        "signals": lambda: DATA,
        "schedule": lambda: rf.schedule(LMS, HARDWARE, real=True),
        "result": lambda: rf.simulate(LMS, DATA),
        "condition": lambda: signal(rf.Bool),
        "rotation": rotation,
        "scenario": scenario,
    }
    constants = {"type": rf.Real, "format": FIXED, "default": FIXED, "ok": True}
    constants |= dict.fromkeys(("message", "name", "series", "folder"), "text")
    constants |= dict.fromkeys(("orders", "period", "length", "count", "samples"), 1)
    constants |= {"n": 2}
    constants |= dict.fromkeys(("gain", "pole", "unit_energy", "value"), 0.5)
    lists = "start backward_energies energies predictor weights frequencies table a b"
    constants |= {x: [0.5, 0.25] for x in ("poles", *lists.split())}
    return constants[name] if name in constants else makers.get(name, signal)()


# By name: the arguments that `by_name` does not give, and what to do with the result.
# A wrong argument may be refused as late as that.
CALLS = {
    "Audit": (
        {"output": "y", "when": "doubt", "reference": lambda _: None},
        lambda x: run(block_with(audit=x)),
    ),
    "Cordic": ({}, rotating),
    "Newton": ({}, rotating),
    "Device": (
        {"family": "ecp5", "lut": 9999, "ff": 9999, "dsp": 9},
        lambda x: in_hardware(device=x),
    ),
    "Fixed": ({"word": 8, "integer": 3}, None),
    "Formats": ({}, lambda x: run(blocks.Gain(1), number=x)),
    "Hardware": (
        {"number": FIXED, "device": "lfe5u-25f"},
        lambda x: rf.estimate(LMS, x, real=True),
    ),
    "Input": ({}, lambda x: run(block_with(x=x))),
    "Output": ({}, lambda x: run(block_with(y=x), outputs=["y"])),
    "Regressor": ({"orders": 2}, None),
    "Scenario": ({"make": lambda _: DATA}, lambda x: rf.sweep(LMS, x, runs=1)),
    "Simulator": ({}, lambda x: x.run(DATA)),
    "Traffic": ({}, lambda x: run(blocks.Gain(1), hardware=HARDWARE, engine="datapath", traffic=x)),
    "Trial": ({}, lambda x: list(rf.sweep([x], scenario(), runs=1))),
    "controlled": ({}, entered),
    "draw": ({}, lambda x: x.dot),
    "draw_datapath": ({}, lambda x: x.dot),
    "fit": ({"filter": LMS, **DATA}, None),
    "load": ({"path": "none.json"}, None),
    "load_formats": ({"path": "none.json"}, None),
    "load_sweep": ({"path": "none.json"}, None),
    "read_signal": ({"path": "u.csv"}, None),
    "record": ({"path": "r", "signals": DATA, "update": True}, None),
    "regress": ({"path": "r.regress.json"}, None),
    "report": ({"path": "r.html"}, None),
    "save": ({"path": "g.json"}, None),
    "scan": ({"step": lambda t, x: (t + x,), "carry": [0], "vectors": [[1, 2]]}, None),
    "scenario": ({"name": "ar"}, None),
    "simulate": ({"signals": DATA}, None),
    "size": ({"signals": {x: 20 * y for x, y in DATA.items()}, "uniform": True}, None),
    "sweep": ({"scenario": scenario(), "runs": 1}, None),
    "testbench": ({}, entered),
    "argmax": ({"x": [1, 2]}, None),
    "fft": ({"x": [1, 2]}, None),
    "ifft": ({"x": [1, 2]}, None),
    "solve": ({"a": np.eye(2)}, None),
    "stack": ({"parts": [[1, 2], [3, 4]]}, None),
    "total": ({"x": [1, 2]}, None),
    "unbuffer": ({"v": [1, 2]}, None),
    "verilog": ({"samples": 2}, None),
    "write_signals": ({"path": "o.csv"}, None),
    "best_laguerre_pole": ({"response": [1, 0.5]}, None),
    "FeedbackBlock": ({"backward_energies": [[1.0, 1.0], [1.0, 1.0]]}, None),
    "LatticeBlock": ({"backward_energies": [[1.0, 1.0], [1.0, 1.0]]}, None),
    "Chirp": ({"start": 0, "stop": 0.5}, None),
    "FadingPath": ({"powers": [1], "coherence": 9}, None),
    "JumpingPath": ({"responses": [[1], [2]], "at": 3}, None),
    "Playback": ({"recording": [1, 2]}, None),
    "Tone": ({"frequency": 0.1}, None),
    "kautz_poles": ({"poles": [0.5j]}, None),
    "KautzBasis": ({"poles": [0.5j, -0.5j]}, None),
    **{
        x: ({"orders": 2}, None)
        for x in ("FastArray", "FastTransversal", "Lms", "Nlms", "QrRls", "Rls")
    },
}
METHODS = {
    "Graph.input": lambda: rf.Graph().input,
    "Graph.output": lambda: rf.Graph().output,
    "Signal.reshape": lambda: signal(rf.Real[4]).reshape,
    "Signal.named": lambda: signal().named,
    "Wire.drive": lambda: rf.Wire(rf.Real).drive,
    "Simulator.run": lambda: rf.Simulator(LMS).run,
    "Simulator.set_state": lambda: rf.Simulator(LMS).set_state,
    "Scenario.signals": lambda: scenario().signals,
    "Fixed.with_more_fraction": lambda: FIXED.with_more_fraction,
}
CALLS |= {
    "Signal.reshape": ({"shape": (2, 2)}, None),
    "Scenario.signals": ({"runs": 1}, None),
    "Simulator.run": ({"signals": DATA}, None),
    "Fixed.with_more_fraction": ({"bits": 1}, None),
    "Simulator.set_state": ({"state": {"update/w": [0.0]}}, None),
}
_NOT_CALLED = {"Ports", "Signal", "Block", "RlsflowError", "RlsflowWarning"}  # not made by hand
FUNCTIONS = {
    name: found
    for module in (rf, blocks)
    for name in module.__all__
    if callable(found := getattr(module, name)) and name not in _NOT_CALLED
}


def function_of(name):
    return METHODS[name]() if name in METHODS else FUNCTIONS[name]


def arguments_of(name):
    return inspect.signature(function_of(name)).parameters


def call(name, /, **changes):
    given, use = CALLS.get(name, ({}, None))
    arguments = arguments_of(name).values()
    arguments = [x for x in arguments if x.kind is not x.VAR_KEYWORD]
    needed = {x.name: by_name(x.name) for x in arguments if x.default is x.empty}
    given = needed | given | changes
    ordered = [given.pop(x.name) for x in arguments if x.kind is x.VAR_POSITIONAL]
    made = function_of(name)(*ordered, **given)
    if use := traced if isinstance(made, rf.Block) else use:
        use(made)
