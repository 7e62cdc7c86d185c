import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

COMMIT_OF_1_0 = "c98ebeb5c1a188cc43147ad6857997d256ae6de1"


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*.zip")), ids=lambda path: path.stem)
def released(request, tmp_path, monkeypatch):
    """A store of simulated data as a release left it, with what that release read from it."""
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IVP_STORE", "store")
    return json.loads((tmp_path / "expected.json").read_text("utf-8"))


@pytest.fixture(scope="session")
def wheel_of_1_0(tmp_path_factory):
    """Release 1.0 did not archive itself, so it is built from the history. CI may not do without it."""
    folder = tmp_path_factory.mktemp("release-1.0")
    try:
        command = ["git", "archive", "--output", folder / "source.zip", COMMIT_OF_1_0]
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"needs the commit {COMMIT_OF_1_0[:7]} of release 1.0: use a clone with its whole history")
    shutil.unpack_archive(folder / "source.zip", folder / "source")
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(folder)!r})"
    subprocess.run([sys.executable, "-P", "-c", build], cwd=folder / "source", check=True, capture_output=True)
    return next(folder.glob("*.whl"))
