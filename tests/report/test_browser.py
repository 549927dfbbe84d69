"""The HTML report in headless Chromium: `make test-browser`."""

import base64
import html
import json
import os
import re
import shutil
import subprocess

import pytest
from support import CASES, PROBLEMS

import boundsel

pytestmark = pytest.mark.browser
MORE = [os.path.abspath(path) for path in os.environ.get("SPECS", "").split()]

# The report runs no script, so a page around it reads what the browser made of it.
FRAME = """<iframe src="report.html" width="1100" onload="inspect(this.contentDocument)"></iframe>
<script>
const all = (root, selector) => [...root.querySelectorAll(selector)];

// An image hides its parts, so each is laid out again in this page, at the size that it had.
function flaws(figure) {
  const image = figure.firstElementChild, holder = document.createElement('div');
  holder.innerHTML = atob(image.src.split(',')[1]);
  document.body.append(holder);
  const svg = holder.querySelector('svg');
  svg.style.cssText = `width: ${image.width}px; height: ${image.height}px`;
  const edge = svg.getBoundingClientRect(), found = [];
  const texts = all(svg, 'g[id^=text_]').filter(g => g.querySelector('use')).map(g => {
    const {a, b} = g.querySelector('g[transform]').getScreenCTM();
    const name = [...g.childNodes].find(node => node.nodeType == Node.COMMENT_NODE)?.data;
    return {name, box: g.getBoundingClientRect(), pixels: 100 * Math.hypot(a, b)};
  }).filter(text => text.box.width > 0);
  const shared = (p, q) => Math.min(
    Math.min(p.right, q.right) - Math.max(p.left, q.left),
    Math.min(p.bottom, q.bottom) - Math.max(p.top, q.top));
  texts.forEach(({name, box, pixels}, i) => {
    if (pixels < 9) found.push(`small: ${name}`);
    if (Math.min(box.left - edge.left, edge.right - box.right,
                 box.top - edge.top, edge.bottom - box.bottom) < -1) found.push(`cut off: ${name}`);
    for (const other of texts.slice(0, i))
      if (shared(box, other.box) > 1) found.push(`overlap: ${name} and ${other.name}`);
  });
  holder.remove();
  return (texts.length ? found : ['no text']).map(flaw => `${figure.id}, ${flaw}`);
}

function inspect(page) {
  document.title = JSON.stringify({
    verdict: page.querySelector('#verdict h2').innerText,
    models: all(page, '#models tbody tr').map(row => all(row, 'td').map(cell => cell.innerText)),
    switches: all(page, '#switches tbody tr').length,
    plots: all(page, 'figure').filter(f => f.firstElementChild.naturalWidth > 200).map(f => f.id),
    flaws: all(page, 'figure').flatMap(flaws),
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


@pytest.mark.parametrize(("name", "more"), [("small", {"waterfall", "residuals"}), ("hald", set())])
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
    assert not page["overflow"] and not page["flaws"]


@pytest.mark.parametrize("case", [PROBLEMS / "pinene", CASES / "enzyme", *MORE])
def test_the_equations_the_fit_and_the_forecasts_are_legible(case, tmp_path, kernel_only):
    is_run = os.path.exists(f"{case}/run.json")
    result = boundsel.Result(case) if is_run else boundsel.select(case, delta=2)
    images = "".join(
        f'<figure id="plot-{name}"><img width="900" src="data:image/svg+xml;base64,'
        f'{base64.b64encode(found.save_plot(f"{name}.svg").read_bytes()).decode()}"></figure>'
        for name, found in (
            ("bands", boundsel.predict(result.directory)),
            ("scores", boundsel.suggest(result.directory)),
        )
    )
    text = result.report("html").replace("</body>", f"{images}</body>")
    assert text.index('id="equations"') < text.index('id="fit"') < text.index('id="cost"')
    (tmp_path / "report.html").write_text(text, encoding="utf-8")
    page = render(tmp_path)
    assert {"plot-fit", "plot-residuals", "plot-bands", "plot-scores"} <= set(page["plots"])
    assert not page["overflow"] and not page["flaws"]


@pytest.mark.parametrize(
    "case", [PROBLEMS / "cell-lines", CASES / "new_reactions", CASES / "washout"]
)
def test_no_label_overlaps_another_is_cut_off_or_is_too_small(case, tmp_path, kernel_only):
    boundsel.select(case, delta=4)
    boundsel.support()
    boundsel.profile()
    (tmp_path / "report.html").write_text(boundsel.Result().report("html"), encoding="utf-8")
    page = render(tmp_path)
    assert {"plot-fit", "plot-support", "plot-profiles"} <= set(page["plots"])
    assert not page["overflow"] and not page["flaws"]
