"""Keeps what Yosys and nextpnr made, by their versions, their command and the files they read."""

import hashlib
import json
import shutil
import tempfile
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path


def cached(run_tool, cache):
    """`run_tool`, for a tool that sees only its own folder. A run that fails is not kept."""
    versions = sorted((x.name, x.version) for x in distributions() if x.name.startswith("yowasp"))

    def run(what, command, folder):
        files = {x.name: hashlib.sha256(x.read_bytes()).hexdigest() for x in Path(folder).iterdir()}
        key = json.dumps([versions, command[1:], files], sort_keys=True)  # [0] is this Python
        entry = Path(cache, hashlib.sha256(key.encode()).hexdigest())
        if entry.exists():
            entry.touch()  # .ci/run removes those that have not been used for a while
            shutil.copytree(entry / "files", folder, dirs_exist_ok=True)
            return (entry / "said.txt").read_text("utf-8")
        said = run_tool(what, command, folder)
        entry.parent.mkdir(parents=True, exist_ok=True)
        part = Path(tempfile.mkdtemp(dir=cache))
        shutil.copytree(folder, part / "files")
        (part / "said.txt").write_text(said, "utf-8")
        with suppress(OSError):  # another worker may have stored the same
            part.rename(entry)
        return said

    return run
