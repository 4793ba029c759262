"""What each release stored still opens whole, and what it offered still works."""

import json
import re
from pathlib import Path

import pytest

import rlsflow as rf
from released.freeze import contents, returned
from support.surface import breaks, surface

RELEASES = [x.parent for x in sorted(Path(__file__).parent.glob("*/surface.json"))]
RECORDS = [x for release in RELEASES for x in sorted(release.glob("*.regress.json"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda x: x.name)


def read(path):
    return json.loads(path.read_text("utf-8"))


@each_release
def test_stored_files_open_whole(release):
    formats = {read(x).get("format") for x in release.glob("*.json")}
    assert {f"rlsflow {x}" for x in ("graph", "formats", "sweep", "regression", "device")} < formats
    assert contents(release) == read(release / "contents.json")


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@pytest.mark.parametrize("path", RECORDS, ids=lambda x: f"{x.parent.name}/{x.name}")
def test_records_pass_unchanged(path):
    assert rf.regress(path)[0].differences == []


def test_a_record_says_that_another_design_is_now_chosen(cli, tmp_path):
    """As if the release had chosen a design of 3 cycles, which no model of today's would."""
    record = read(Path(__file__).parent / "831e8e0" / "sign-lms-fastest.regress.json")
    record["timing"]["cycles_per_sample"] = 3
    (path := tmp_path / "old.regress.json").write_text(json.dumps(record))
    said = cli(["regress", path])
    assert re.search(r"a change in rlsflow has moved .*cycles_per_sample is \d+, recorded 3", said)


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
