"""Compare `boundsel check` with the PEtab test suite's likelihoods.

usage: python conformance/petab_test_suite.py FOLDER
FOLDER is searched for the SBML cases' `_NNNN_solution.yaml`. Each case compiles a model.
"""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import yaml


def outcome(solution: Path) -> tuple[str, str]:
    expected = yaml.safe_load(solution.read_text())
    problem = solution.with_name(solution.name.replace("_solution", ""))
    command = [sys.executable, "-m", "boundsel", "check", str(problem), "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        return "refused" if done.returncode == 2 else "wrong", done.stderr.strip().splitlines()[-1]
    facts = json.loads(done.stdout)
    nll, wanted = facts["nominal_nll"], -expected["llh"]
    right = nll is not None and abs(nll - wanted) <= expected["tol_llh"] + 1e-6 * abs(wanted)
    paths = ", ".join(facts["fast_paths"]) or "stock pyPESTO"
    return "right" if right else "wrong", f"{nll} for {wanted}, by {paths}"


def main(folder: Path) -> int:
    tally: Counter[str] = Counter()
    for solution in sorted(folder.rglob("_*_solution.yaml")):
        verdict, detail = outcome(solution)
        tally[verdict] += 1
        print(f"{solution.parent.relative_to(folder)}: {verdict} ({detail})", flush=True)
    print(f"{tally['right']} right, {tally['refused']} refused, {tally['wrong']} wrong")
    return int(bool(tally["wrong"]) or not tally["right"])


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
