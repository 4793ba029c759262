import gc
import os

import pytest
from hypothesis import HealthCheck, Phase, settings

from rlsflow.cli import main
from rlsflow.export import synthesis
from support.passes import verify_between_passes
from support.tool_cache import cached

collect_ignore_glob = ["released/*.regress.json"]  # so that --rlsflow-update cannot write them

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

if cache := os.environ.get("RLSFLOW_TOOL_CACHE"):
    synthesis.run_tool = cached(synthesis.run_tool, cache)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would go through all modules and tests again


@pytest.fixture
def verifiers(monkeypatch):
    """Verifies what each pass of the compiler makes, and counts the passes by name."""
    return verify_between_passes(monkeypatch.setattr)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, checks its exit status and returns all it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        got = main(line.split() if isinstance(line, str) else [str(x) for x in line])
        printed = "".join(capsys.readouterr())
        assert got == status, printed
        assert "Traceback" not in printed
        return printed

    return run
