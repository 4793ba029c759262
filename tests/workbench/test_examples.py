import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
PRINTS = {
    "decision_feedback.py": ["symbol errors after training: 0", "steady error: -21 dB"],
    "echo_canceller.py": [
        "128 FIR taps: echo down 19 dB",
        "at 0.95: echo down 56 dB, 211 multiplies",
    ],
}


@pytest.mark.parametrize("name", sorted(x.name for x in EXAMPLES.glob("*.py")))
def test_example(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    printed = capsys.readouterr().out
    assert [line for line in PRINTS[name] if line not in printed] == []
