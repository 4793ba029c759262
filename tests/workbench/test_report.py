import os
import shutil

import pytest

import rlsflow as rf
from support import require, signals
from support.designs import AWKWARD, awkward_graph, graph_of, random_signals

HARDWARE = rf.Hardware(number=rf.Fixed(12, 2), rotator="cordic", device="lfe5u-85f")
LATTICE = rf.blocks.MultichannelLattice((2, 1))
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    require("chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = FLAGS + ["--no-sandbox"] * (os.geteuid() == 0)
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report. Nothing may reach the console, and nothing but the page may be requested."""
    page, path, noticed = browser.new_page(), tmp_path / "report.html", []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: noticed.append(str(what)))
    page.on("request", lambda request: noticed.append(request.url[:80]))

    def open_report(design, *more):
        rf.report(design, path, *more)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert [x for x in noticed if not x.startswith("data:")] == [path.as_uri()[:80]]


@pytest.mark.slow
def test_blocks_open_and_the_diagram_zooms(opened):
    data = {name: x / 2 for name, x in signals(0, 300, 2).items()}
    page = opened(LATTICE, data, HARDWARE)
    for name in ("block2", "stage1", "cell2"):
        page.locator("#canvas .opens", has_text=name).first.click()
    assert page.locator("#trail button").all_inner_texts()[1:] == ["block2", "stage1", "cell2"]
    assert "pf" in page.locator("#canvas").text_content()
    before = page.locator("#canvas svg").bounding_box()["width"]
    page.click("#in")
    assert page.locator("#canvas svg").bounding_box()["width"] > 1.3 * before
    page.locator("#trail button").first.click()
    assert "ladder2" in page.locator("#canvas").text_content()

    run = rf.simulate(LATTICE, data, number=HARDWARE.number, rotator="cordic")
    counts = page.locator("#ranges td:nth-child(7)").all_inner_texts()
    assert sum(map(int, counts)) == sum(run.overflows.values()) > 0
    assert rf.estimate(LATTICE, HARDWARE).bottleneck in page.inner_text("body")
    assert page.evaluate("[...document.images].map(x => x.naturalWidth > 0)") == [True, True]


@pytest.mark.slow
@pytest.mark.parametrize("has_dot", [True, False])
def test_awkward_names_stay_text(opened, has_dot, monkeypatch):
    graph, attack = awkward_graph(), "<img src=x onerror=alert(1)>"
    graph.output(attack, rf.blocks.Gain(2, name=f'"{attack}')(graph.outputs["module"]))
    if not has_dot:
        monkeypatch.setenv("PATH", "")
    page = opened(graph, random_signals(graph, 0, 20), HARDWARE)
    assert page.inner_text("h1") == "<b>\\"
    assert all(name in page.locator("#canvas").text_content() for name in [*AWKWARD, attack])
    assert all(name in page.inner_text("#ranges") for name in AWKWARD)
    page.locator("#canvas .opens", has_text="<x>").first.click()
    assert page.locator("#trail button").all_inner_texts() == [
        "<b>\\",
        "<x>_2",
    ]  # an output has the plain name


def test_things_show_themselves_in_a_notebook():
    graph = graph_of(lambda a: 2 * a, rf.Real)
    assert "<svg" in graph._repr_html_() and "block2" in LATTICE._repr_html_()
    assert "image/png" in rf.simulate(graph, {"a": [[1, 2], [3, 4]]}, batch=True)._repr_html_()
    assert "image/png" in rf.schedule(LATTICE)._repr_html_()
    assert "&lt;b&gt;" in rf.estimate(awkward_graph())._repr_html_()
