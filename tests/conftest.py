import os
import shutil

import pytest
from support import CASES, PROBLEMS, ROOT

os.environ.setdefault("BOUNDSEL_CACHE", str(ROOT / "build" / "test-cache"))
os.environ.setdefault("AMICI_CXXFLAGS", "-O0")  # the test models compile sooner
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def plain(tmp_path):
    """An editable copy of a small ODE problem that is linear in its five switches."""
    return shutil.copytree(CASES / "plain", tmp_path / "plain")


@pytest.fixture
def hald(tmp_path):
    return shutil.copytree(PROBLEMS / "hald", tmp_path / "hald")
