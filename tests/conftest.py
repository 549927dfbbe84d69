import inspect
import os
import re
import shutil

import pytest
from support import CASES, PROBLEMS, ROOT, THOROUGH, run_inline

os.environ.setdefault("BOUNDSEL_CACHE", str(ROOT / "build" / "test-cache"))
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command that a test runs compiles anew
SLOW = r"\b(cli|launch|CASES|PROBLEMS)\b"
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")


def pytest_collection_modifyitems(config, items):
    """`make test-quick` leaves out what needs a compiler, starts processes, or takes long."""
    for item in items:
        source = inspect.getsource(item.function)
        heavy = {"plain", "kernel_only"} & set(item.fixturenames)
        if heavy or item.path.parent.name in ("ode", "system") or re.search(SLOW, source):
            item.add_marker("slow")
    if not THOROUGH:
        lines = (ROOT / "tests" / "thorough.txt").read_text().splitlines()
        long = [item for item in items if any(line in item.nodeid for line in lines)]
        config.hook.pytest_deselected(items=long)
        items[:] = [item for item in items if item not in long]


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


@pytest.fixture(autouse=True)
def _inline(monkeypatch):
    run_inline(monkeypatch)


@pytest.fixture
def kernel_only(monkeypatch):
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
