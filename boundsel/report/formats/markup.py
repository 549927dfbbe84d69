"""The text formats. Each escapes every string, so users' names stay text."""

import html
import io
import re

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from boundsel.problem.text.tables import write_table
from boundsel.report.data.summary import Json
from boundsel.report.text.phrases import printable
from boundsel.report.text.sections import Section

_LATEX = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
} | {symbol: f"\\{symbol}" for symbol in "&%$#_{}"}


def terminal(sections: list[Section]) -> Group:
    parts: list[RenderableType] = []
    for section in sections:
        colour = {"verdict": "green" if section.sound else "yellow"}
        parts.append(Text(printable(section.title), style=f"bold {colour.get(section.key, '')}"))
        parts += [Text(printable(paragraph)) for paragraph in section.text]
        if section.rows:
            table = Table(
                box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
            )
            for name, kind in zip(section.columns, section.kinds, strict=True):
                number = kind == "n"
                table.add_column(
                    Text(name),
                    justify="right" if number else "left",
                    no_wrap=number,
                    overflow="fold",
                )
            for row in section.rows:
                table.add_row(*(Text(printable(cell)) for cell in row))
            parts += [Text(), table]
        parts.append(Text())
    return Group(*parts[:-1])


def table(sections: list[Section], width: int, colour: bool) -> str:
    out = io.StringIO()
    console = Console(
        file=out, width=width, force_terminal=colour, color_system="standard" if colour else None
    )
    console.print(terminal(sections))
    return "".join(line.rstrip() + "\n" for line in out.getvalue().splitlines())


def markdown(sections: list[Section]) -> str:
    def escape(text: str) -> str:
        text = re.sub(r"([\\`*_\[\]|#~$])", r"\\\1", printable(text))
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    blocks = []
    for section in sections:
        blocks += [f"## {section.title}", *map(escape, section.text)]
        if section.rows:
            rule = ["---:" if kind == "n" else "---" for kind in section.kinds]
            rows = [list(map(escape, row)) for row in [section.columns, *section.rows]]
            blocks.append("\n".join(f"| {' | '.join(row)} |" for row in [rows[0], rule, *rows[1:]]))
    return "\n\n".join(blocks) + "\n"


def latex(sections: list[Section]) -> str:
    def escape(text: str, kind: str = "t") -> str:
        text = "".join(_LATEX.get(c, c) for c in printable(text)).replace("--", "-{}-")
        return rf"\texttt{{{text}}}" if kind == "i" else text

    lines = [r"% For \input. Needs \usepackage{booktabs,longtable} and \usepackage[T1]{fontenc}."]
    for section in sections:
        lines += [
            "",
            rf"\subsection*{{{section.title}}}",
            *(f"{escape(p)}\n" for p in section.text),
        ]
        if section.rows:
            widths = [max(len(row[i]) for row in section.rows) for i in range(len(section.kinds))]
            layout = "".join(
                "r" if kind == "n" else r"p{0.3\linewidth}" if kind == "t" and width > 30 else "l"
                for kind, width in zip(section.kinds, widths, strict=True)
            )
            header = " & ".join(map(escape, section.columns))
            lines += [
                rf"\begin{{longtable}}{{{layout}}}",
                r"\toprule",
                rf"{header} \\",
                r"\midrule\endhead",
            ]
            lines += [" & ".join(map(escape, row, section.kinds)) + r" \\" for row in section.rows]
            lines += [r"\bottomrule", r"\end{longtable}"]
    return "\n".join(lines) + "\n"


def _further_columns(report: Json) -> dict[str, dict[str, str]]:
    """Support and intervals: each column's cells by model ID, where the empty ID stands for all."""
    columns: dict[str, dict[str, str]] = {}
    for item in (item for item in report["switches"] if item["support"]):
        columns[f"support:{item['name']}"] = {"": repr(item["support"]["value"])}
        columns[f"support_exact:{item['name']}"] = {"": str(item["support"]["exact"]).lower()}
    for profile in report["profiles"]:
        for item in profile["estimates"]:
            for side, end, outcome in zip(
                ("low", "high"), item["interval"], item["sides"], strict=True
            ):
                cell = outcome if end is None else repr(end)
                columns.setdefault(f"{side}:{item['name']}", {})[profile["id"]] = cell
    return columns


def tsv(report: Json, top: int | None) -> str:
    """One row per plausible model, with each parameter's estimate or fixed value."""

    models = report["plausible"][:top]
    numbers = ("value", "delta", "weight", "nll", "n_estimated")
    points = [item["fixed"] | item["parameters"] for item in models]
    names = list(dict.fromkeys(name for point in points for name in point))
    extra = _further_columns(report)
    header = [
        "rank",
        "id",
        "switches",
        report["criterion"],
        *numbers[1:],
        "status",
        *map(_as_text, names),
        "grade",
        *map(_as_text, extra),
    ]
    rows = (
        [str(rank), item["id"], _as_text(";".join(item["switches"]))]
        + [*(repr(item[key]) for key in numbers), report["status"]]
        + [repr(point[name]) if name in point else "" for name in names]
        + [
            report["evidence"]["grade"],
            *(cells.get(item["id"], cells.get("", "")) for cells in extra.values()),
        ]
        for rank, (item, point) in enumerate(zip(models, points, strict=True), 1)
    )
    return write_table(header, rows)


def rows_as_tsv(rows: list[Json]) -> str:
    def cell(value: object) -> str:
        return _as_text(value) if isinstance(value, str) else "" if value is None else repr(value)

    columns = list(dict.fromkeys(key for row in rows for key in row))
    return write_table([*map(_as_text, columns)], ([cell(r.get(c)) for c in columns] for r in rows))


def _as_text(cell: str) -> str:
    """A leading quote keeps a spreadsheet from running a formula."""
    cell = printable(cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def html_fragment(sections: list[Section]) -> str:
    """For a notebook."""

    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

    parts = []
    for section in sections:
        parts += [tagged("h4", [section.title]), tagged("p", section.text)]
        if section.rows:
            rows = [tagged("th", section.columns), *(tagged("td", row) for row in section.rows)]
            parts.append(f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>")
    return f'<div class="tex2jax_ignore">{"".join(parts)}</div>'
