"""The child process that compiles a staged problem: `python -m ... FOLDER NAME`."""

import os
import shutil
import subprocess
import sys
import traceback
from pathlib import Path
from typing import Any

import amici

from boundsel.fitters.ode import stock, symbolic
from boundsel.fitters.ode.staging import has_steady_state
from boundsel.problem.petab_files import PetabFiles

CONSERVATION_LAWS = "AMICI_EXPERIMENTAL_SBML_NONCONST_CLS"


def main(scratch: Path, name: str) -> None:
    texts = {f"./{path.name}": path.read_text(encoding="utf-8") for path in scratch.iterdir()}
    staged, target = PetabFiles.from_texts(texts, "."), scratch / "model"
    os.environ.pop("GITHUB_ACTIONS", None)  # AMICI takes it to mean CONSERVATION_LAWS
    os.environ.pop(CONSERVATION_LAWS, None)
    if has_steady_state(staged) and not _sets_states(staged):
        os.environ[CONSERVATION_LAWS] = "1"  # else a steady state's Jacobian is singular
    equations = _capture_equations()
    try:
        stock.compile_into(staged, target, name)
    except subprocess.CalledProcessError:
        raise
    except Exception:
        if os.environ.pop(CONSERVATION_LAWS, None) is None:
            raise
        stock.compile_into(staged, target, name)
    try:
        symbolic.export(equations[-1](), target)
    except Exception:  # the equations only enable shortcuts; the compiled model works without
        traceback.print_exc()
    shutil.rmtree(target / "build", ignore_errors=True)


def _sets_states(staged: PetabFiles) -> bool:
    """Resetting a species after pre-equilibration does not mix with conservation laws."""
    problem = stock.load(staged)  # libSBML's objects die with it
    species = {species.getId() for species in problem.model.sbml_model.getListOfSpecies()}
    return any(species & {*row, row["targetId"]} for row in staged.tables["condition"])


def _capture_equations() -> list[Any]:
    """Functions that rebuild, without conservation laws, the equations that AMICI compiles."""
    captured: list[Any] = []
    build = getattr(amici.SbmlImporter, "_build_ode_model", None)

    def record(importer: Any, **options: Any) -> Any:
        assert build is not None
        document = importer.sbml_model.getSBMLDocument().clone()
        plain = options | {"compute_conservation_laws": False, "simplify": None}
        captured.append(lambda: build(amici.SbmlImporter(document.getModel()), **plain))
        return build(importer, **options)

    if build is not None:
        amici.SbmlImporter._build_ode_model = record
    return captured


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]), sys.argv[2])
    except subprocess.CalledProcessError:
        sys.exit("the C++ build failed.")
    except Exception as error:
        traceback.print_exc()
        sys.exit(" ".join(str(error).split()) or type(error).__name__)
