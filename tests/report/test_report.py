import csv
import io
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from html.parser import HTMLParser
from pathlib import Path

import jsonschema
import pytest
from support import BOUNDSEL, CASES, ROOT, LeastSquares, cli, random_columns, regression

import boundsel

SCHEMA = json.loads((ROOT / "boundsel" / "report" / "report.schema.json").read_text())
NAMES = ["<script>", "=1+1", "a_b & c%", "[bold red]x[/]", "$\\frac$|{{7*7}}"]


@pytest.fixture
def awkward():
    columns = random_columns(5, 60, effects=(1, 1, 1, 1, 0.3))
    return boundsel.select(
        regression(dict(zip([*NAMES, "y"], columns.values(), strict=True))), delta=9
    )


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_in_html(awkward):
    page = Page(awkward.report("html"))
    assert set(NAMES) <= set(page.texts)
    assert "script" not in [tag for tag, _ in page.tags]
    links = [a.get("src") or a.get("href") for _, a in page.tags if "src" in a or "href" in a]
    assert all(link.startswith(("data:", "#")) for link in links)


def test_names_stay_text_in_the_other_formats(awkward):
    assert all(name in awkward.report(width=200) for name in NAMES)
    assert all(name in awkward.explain("11111") for name in NAMES)
    assert json.loads(awkward.report("json"))["best"]["switches"][:4] == NAMES[:4]
    rows = list(csv.reader(io.StringIO(awkward.report("tsv")), delimiter="\t"))
    assert "'=1+1" in rows[0]
    assert not any(cell.startswith("=") for row in rows for cell in row)
    markdown, latex = awkward.report("markdown"), awkward.report("latex")
    assert "| &lt;script&gt; |" in markdown
    assert r"| a\_b &amp; c% |" in markdown
    assert r"| \$\\frac\$\|{{7\*7}} |" in markdown
    assert r"a\_b \& c\% &" in latex
    assert r"\$\textbackslash{}frac\$\textbar{}\{\{7{*}7\}\} &" in latex


def test_control_characters_never_reach_the_terminal():
    result = boundsel.select(
        boundsel.custom_problem(lambda m: -9.0 * len(m.on), ["a\x1b[2Jb"], n_data=9)
    )
    assert "\x1b" not in result.report() + result.explain("1") + result.report("tsv")


def test_every_kind_of_report_follows_the_schema(hald, kernel_only):
    wide = boundsel.custom_problem(
        lambda m: -1.1 * len(m.on) ** 0.9, [f"k{i}" for i in range(40)], n_data=99
    )
    results = [
        boundsel.select(hald, "a", weight=0.9),
        boundsel.select(hald, "b", method="forward"),
        boundsel.select(wide, "c", max_fits=20),
        boundsel.select(LeastSquares(3).problem(lambda _: float("nan")), "d"),
        boundsel.select(CASES / "nothing_estimated", "e", workers=1, starts=3),
    ]
    assert [r.status for r in results] == ["optimal", "local", "stopped", "unresolved", "optimal"]
    assert results[2].to_dict()["counts_estimated"] == ["excluded", "open"]
    assert "by a sample" in results[2].report("json")
    assert "by a sample" not in results[1].report("json")
    for result in results:
        report = json.loads(result.report("json"), parse_constant=pytest.fail)
        jsonschema.validate(report, SCHEMA)
        assert set(report) == set(SCHEMA["properties"])
        for format in ("table", "tsv", "markdown", "latex", "html"):
            assert ("Proven optimal" in result.report(format)) == (
                result.status == "optimal" and format != "tsv"
            )


def test_the_table_fits_80_columns_and_suggests_a_wider_search():
    columns = random_columns(32, 400, effects=(1,) * 7 + (0.12,))
    text = boundsel.select(regression(columns), criterion="AIC").report()
    assert max(map(len, text.splitlines())) <= 80
    assert re.search(r"^1 +\d+ +[\d.]+ +x0, x1,", text, re.M) and re.search(r"\b[01]{32}\b", text)
    assert "--delta 2" in " ".join(text.split())


def test_estimates_at_a_bound_are_marked_and_plots_are_saved(kernel_only):
    boundsel.select(
        CASES / "not_nested", method="backward", start_model="10001", workers=1, starts=3
    )
    done = cli("report", "-o", "r.html", "--plots", "figures", "--plot-format", "svg")
    assert (done.returncode, done.stdout) == (0, "")
    names = {"fit", "residuals", "waterfall", "sizes", "progress", "lattice"}
    assert {path.name for path in Path("figures").iterdir()} == {f"{name}.svg" for name in names}
    assert boundsel.Result().save_plots("png")[0].read_bytes().startswith(b"\x89PNG")
    forced = boundsel.select(
        CASES / "not_nested", "b", method="forward", start_model="10001", workers=1
    )
    assert {e["name"]: e["flag"] for e in forced.to_dict()["estimates"]} == {
        "inflow": None,
        "start": "at bound",
    }


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["--version"], ["report"]])
def test_light_commands_import_no_ode_library(arguments):
    if arguments == ["report"]:
        boundsel.select(CASES / "plain", workers=1, starts=2)
    command = [sys.executable, "-X", "importtime", "-m", "boundsel", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"amici", "pypesto", "petab", "matplotlib"}


@pytest.mark.parametrize("no_color", ["", "1"])
def test_on_a_terminal(hald, no_color):
    ours, theirs = pty.openpty()
    env = os.environ | {"TERM": "xterm", "NO_COLOR": no_color}
    process = subprocess.Popen([*BOUNDSEL, "run", hald], stdout=theirs, stderr=theirs, env=env)
    os.close(theirs)
    screen = b""
    with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
        while chunk := terminal.read(4096):
            screen += chunk
    assert process.wait() == 0
    assert all(word in screen for word in (b"Excluded", b"Gap", b"Proven optimal"))
    assert bool(re.search(rb"\x1b\[[\d;]*3\d[;m]", screen)) == (not no_color)
