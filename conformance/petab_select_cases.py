"""Run PEtab Select's test cases unchanged, by their own method and exhaustively.

usage: python conformance/petab_select_cases.py FOLDER
"""

import sys
import tempfile
from pathlib import Path

import yaml

import boundsel


def main(folder: Path) -> int:
    verdicts = []
    for path in sorted(folder.rglob("petab_select_problem.yaml")):
        criteria = yaml.safe_load(path.with_name("expected.yaml").read_text())["criteria"]
        for method in (None, "exhaustive"):
            with tempfile.TemporaryDirectory() as out:
                result = boundsel.select(path, out, method=method)
                value = result.best.value if result.best else float("inf")
                fitted = result.counts["fitted"]
            wanted = criteria[result.criterion]
            # A proof may find a better model than the case's local method did.
            verdicts.append(value <= wanted + 0.01 and (bool(method) or value >= wanted - 0.01))
            print(
                f"{path.parent.name}, {method or 'own method'}: "
                f"{'right' if verdicts[-1] else 'wrong'} "
                f"({value:.4f} for {wanted:.4f}, {result.status}, {fitted} fitted)",
                flush=True,
            )
    print(f"{sum(verdicts)} right, {len(verdicts) - sum(verdicts)} wrong")
    return int(not verdicts or not all(verdicts))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
