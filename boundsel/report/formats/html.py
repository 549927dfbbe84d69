"""The report as one HTML file that needs no network and runs no script."""

import base64
from importlib.resources import files

import jinja2

from boundsel.report.data.summary import Json
from boundsel.report.figures import Plot
from boundsel.report.text.sections import Section


def page(report: Json, sections: list[Section], plots: list[Plot]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(report=report, sections=sections, plots=plots)
