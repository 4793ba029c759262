"""What each release stored still opens whole, and what it offered still works.

pytest collects the regression records of each release by itself.
"""

import json
from pathlib import Path

import pytest

from released.freeze import contents, returned
from support.surface import breaks, surface

RELEASES = [x.parent for x in sorted(Path(__file__).parent.glob("*/surface.json"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda x: x.name)


def read(path):
    return json.loads(path.read_text("utf-8"))


@each_release
def test_stored_files_open_whole(release):
    formats = {read(x).get("format") for x in release.glob("*.json")}
    assert {f"rlsflow {x}" for x in ("graph", "formats", "sweep", "regression", "device")} < formats
    assert contents(release) == read(release / "contents.json")


@each_release
def test_names_signatures_and_flags_still_hold(release, tmp_path):
    assert list(breaks(read(release / "surface.json"), surface(returned(tmp_path)))) == []


A, B = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(
    ("now", "is_broken"),
    [
        ({"f": [A, B, ["c", "KEYWORD_ONLY", "0"]], "g": []}, False),
        ({}, True),
        ({"f": [A]}, True),
        ({"f": [B, A]}, True),
        ({"f": [A, [*B[:2], "2"]]}, True),
        ({"f": [A, ["b", "KEYWORD_ONLY", "1"]]}, True),
        ({"f": [A, B, ["c", "KEYWORD_ONLY", None]]}, True),
    ],
)
def test_a_break_is_seen(now, is_broken):
    assert bool(list(breaks({"f": [A, B]}, now))) == is_broken
