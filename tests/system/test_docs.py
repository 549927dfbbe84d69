"""The manual's commands and programs run, and the wheel holds what they need."""

import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT, cli

import boundsel


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_commands(page):
    commands = [
        shlex.split(line, comments=True) for b in blocks(page, "sh") for line in b.splitlines()
    ]
    questions = iter(blocks(page, "yaml"))
    Path("plate.csv").write_text("".join(blocks(page, "csv")))
    assert sum(command[0] == "boundsel" for command in commands) >= 3
    for program, *arguments in commands:
        if program == "boundsel":
            done = cli(*arguments)
            assert done.returncode == 0, done.stderr
            if arguments[0] == "init":  # the reader's one edit
                spec = Path(arguments[-1] if "-o" in arguments else "mine/model_space.yaml")
                head = "" if "-o" in arguments else spec.read_text().split("\nswitches:")[0]
                spec.write_text(f"{head}\n{next(questions)}")
            if arguments[:2] == ["fit", "mine/petab.yaml"]:
                assert "does not fit" in done.stdout
        elif program == "make":  # these would install, or run this very test
            subprocess.run(
                ["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True
            )
        else:
            assert [program, *arguments] == [".", ".venv/bin/activate"]


def test_the_readme_shows_its_example_in_full():
    for language, name in (("yaml", "problem.yaml"), ("csv", "data.csv")):
        assert blocks("README.md", language) == [(ROOT / "problems/pinene" / name).read_text()]


def test_python_examples(capsys):
    for program in blocks("docs/python.md", "python"):
        exec(program, {})
    assert "Proven optimal" in capsys.readouterr().out


def test_every_flag_public_name_and_link_is_documented():
    import typer.main

    from boundsel.cli.commands import app

    manual = (ROOT / "docs" / "commands.md").read_text()
    for command in typer.main.get_command(app).commands.values():
        for option in command.params:
            assert option.param_type_name == "argument" or any(o in manual for o in option.opts), (
                option.opts
            )
    for name in boundsel.__all__:
        assert getattr(boundsel, name).__doc__
        assert f"`{name}" in (ROOT / "docs" / "python.md").read_text()
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), (page, link)


def test_the_wheel_works_without_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob(f"boundsel-{boundsel.__version__}-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
        assert not any("blasi/petab" in name for name in archive.namelist())
        assert any(name.endswith("cpp/solver/bdf.hpp") for name in archive.namelist())
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    (tmp_path / "site/boundsel/examples/hald/marker").touch()
    for arguments in ("example blasi", "example hald", "run hald", "report -o report.html"):
        assert cli(*arguments.split(), env=env).returncode == 0
    assert (tmp_path / "hald/marker").exists()
