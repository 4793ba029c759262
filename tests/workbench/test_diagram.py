import xml.etree.ElementTree as ET

import pytest

import rlsflow as rf
from support.designs import AWKWARD, awkward_graph


def texts(svg):
    return ["".join(x.itertext()).strip() for x in ET.fromstring(svg).iterfind(".//{*}text")]


@pytest.mark.parametrize("has_dot", [True, False])
@pytest.mark.parametrize("depth", [1, 2])
def test_awkward_names_stay_text(has_dot, depth, monkeypatch):
    if not has_dot:
        monkeypatch.setenv("PATH", "")
    shown = texts(rf.draw(awkward_graph(), depth=depth).svg)
    assert set(AWKWARD) <= set(shown)
    assert shown[0].startswith("<b>\\")


def test_png_without_dot_says_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(rf.RlsflowError, match="needs Graphviz"):
        rf.draw(awkward_graph(), tmp_path / "g.png")
    assert not list(tmp_path.iterdir())
