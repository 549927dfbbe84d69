"""The HTML report in headless Chromium: `make test-browser`."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from support import PROBLEMS

import boundsel

pytestmark = pytest.mark.browser

# The report runs no script, so a page around it reads what the browser made of it.
FRAME = """<iframe src="report.html" width="1100" onload="inspect(this.contentDocument)"></iframe>
<script>function inspect(page) {
  const all = (root, selector) => [...root.querySelectorAll(selector)];
  document.title = JSON.stringify({
    verdict: page.querySelector('#verdict h2').innerText,
    models: all(page, '#models tbody tr').map(row => all(row, 'td').map(cell => cell.innerText)),
    switches: all(page, '#switches tbody tr').length,
    plots: all(page, 'figure').filter(f => f.firstElementChild.naturalWidth > 200).map(f => f.id),
    overflow: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  });
}</script>"""


def render(folder):
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    assert browser, "Install Chromium, or set CHROMIUM to a browser."
    (folder / "frame.html").write_text(FRAME)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={folder}/user"]
    command.append((folder / "frame.html").as_uri())
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.search("<title>(.*)</title>", dom)[1]))


@pytest.mark.parametrize(("name", "more"), [("small", {"waterfall"}), ("hald", set())])
def test_the_report_shows_its_tables_and_plots(name, more, tmp_path):
    result = boundsel.select(PROBLEMS / name, delta=4)
    (tmp_path / "report.html").write_text(result.report("html"), encoding="utf-8")
    page = render(tmp_path)
    assert page["verdict"] == "Proven optimal"
    assert [(row[1], row[3]) for row in page["models"]] == [
        (model.id, f"{model.value:.3f}") for model in result.plausible
    ]
    assert page["switches"] == len(result.best.id)
    plots = {"fit", "models", "weights", "sizes", "progress", "lattice"} | more
    assert set(page["plots"]) == {f"plot-{plot}" for plot in plots}
    assert not page["overflow"]
