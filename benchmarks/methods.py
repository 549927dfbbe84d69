"""The paper's methods on the paper's problems, beside the paper's figures."""

from collections.abc import Iterator

from benchmarks.measure import PROBLEMS, run, table

METHODS = {
    "probes (default)": [],
    "forward": ["--method", "forward", "--no-bound"],
    "backward": ["--method", "backward", "--no-bound"],
    "bounding backward": ["--method", "backward"],
    "bounding FAMoS": ["--method", "famos"],
    "local backward": ["--local", "backward"],
    "local famos,backward": ["--local", "famos,backward"],
    "brute force": ["--method", "brute-force"],
}
PAPER = {
    "small": {"backward": "6", "bounding backward": "4"},
    "hald": {
        "forward": "10",
        "backward": "8",
        "bounding backward": "6",
        "local backward": "6",
        "brute force": "16",
    },
    "transfer": {
        "forward": "122 (0.3 CPU h)",
        "backward": "127 (1.1 CPU h)",
        "bounding backward": "72 (0.6 CPU h)",
        "local backward": "72 (0.6 CPU h)",
        "brute force": "65,536 (251 CPU h)",
    },
    "blasi": {
        "bounding FAMoS": "1,077",
        "local famos,backward": "710,655 (27 CPU days)",
        "brute force": "2^32 (445 CPU years, extrapolated)",
    },
}
TOO_LONG = {
    "transfer": {"brute force"},
    "blasi": {"local backward", "local famos,backward", "brute force"},
}


def _rows(quick: bool) -> Iterator[list[object]]:
    for name in list(PAPER)[: 2 if quick else None]:
        optimum = None
        for label, flags in METHODS.items():
            paper = PAPER[name].get(label, "")
            if label in TOO_LONG.get(name, ()):
                yield [name, label, "not run", "", "", "", paper]
                continue
            report = run(PROBLEMS / name, "--workers", 1, *flags)
            optimum = optimum or report["best"]["value"]
            distance = f"{abs(report['best']['value'] - optimum):.3f}"
            proven = "yes" if report["status"] == "optimal" else "no"
            yield [
                name,
                label,
                report["counts"]["fitted"],
                report["cpu_seconds"],
                distance,
                proven,
                paper,
            ]


def main(quick: bool) -> None:
    columns = [
        "Problem",
        "Method",
        "Models",
        "CPU s",
        "Above the optimum",
        "Proven",
        "Models in the paper",
    ]
    table("The paper's methods", columns, _rows(quick))
