import os
import shutil

import pytest
from support import CASES, PROBLEMS, ROOT

os.environ.setdefault("BOUNDSEL_CACHE", str(ROOT / "build" / "test-cache"))
os.environ.setdefault("AMICI_CXXFLAGS", "-O0")  # the test models compile sooner
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command that a test runs compiles anew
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


@pytest.fixture
def inline(monkeypatch):
    """Jobs run in this process, which has loaded the libraries already."""
    from boundsel.execution import workers

    monkeypatch.setattr(workers, "start", lambda problem, _: workers.Inline(problem))


@pytest.fixture
def kernel_only(inline, monkeypatch):
    """AMICI takes many seconds to compile each model, so most tests do without it."""
    from boundsel.errors import Unavailable
    from boundsel.ode import setup
    from boundsel.ode.amici import stock

    def refuse(_order):
        raise Unavailable("left out in this test")

    monkeypatch.setattr(setup, "compile_model", refuse)
    monkeypatch.setattr(stock, "compile_model", refuse)
    real = setup.code_version
    monkeypatch.setattr(setup, "code_version", lambda: f"kernel only {real()}")
