from pathlib import Path

import pytest
from support import CASES, LeastSquares, answer, cli, records, rewrite, seeds
from toy import Toy

import boundsel
from boundsel.problem.record import Problem
from boundsel.storage import directory, journal
from boundsel.workflows.coverage import check_coverage


def test_a_planted_false_bound_is_caught_and_mended():
    fitter = LeastSquares(8)
    truth = boundsel.select(fitter.problem(), "truth")

    def blind(model):  # never finds what x0 is worth
        return fitter(boundsel.Candidate(tuple(n for n in model.on if n != "x0"), (), {}, None, 0))

    misled = boundsel.select(fitter.problem(blind))
    assert misled.status == "optimal"
    assert "x0" not in misled.best.switches
    found = boundsel.verify(problem=fitter.problem())
    assert not found.passed
    assert "Refuted" in found.faults[0]
    assert boundsel.Result().status == "stopped"
    assert answer(boundsel.resume(problem=fitter.problem())) == answer(truth)
    assert boundsel.verify(problem=fitter.problem()).passed
    assert boundsel.Result().to_dict()["evidence"]["repaired"] > 0


def test_the_command_line_on_a_false_ode_bound():
    truth = answer(boundsel.select(CASES / "plain", starts=3, workers=1))
    rewrite(lambda r: r | {"nll": 500.0} if r["type"] == "fit" and int(r["mask"], 16) & 2 else r)
    assert boundsel.resume().status == "optimal"  # self-repair sees part of it
    rewrite(
        lambda r: r | {"nll": 500.0} if r["type"] == "fit" and int(r["mask"], 16) & 9 == 9 else r
    )
    done = cli("verify", "--workers", 1, "--starts", 3, "--sample", 2)
    assert done.returncode == 1
    assert "FAILED" in done.stdout
    assert answer(boundsel.resume(workers=1)) == truth
    assert boundsel.verify(stock=True, starts=2, sample=1).passed


def test_a_skipped_model_and_a_too_good_best_are_caught(hald):
    truth = answer(boundsel.select(hald))
    rewrite(lambda r: None if r.get("mask") == "7" else r)
    assert "neither fitted nor excluded" in boundsel.verify(sample=0).faults[0]
    assert answer(boundsel.resume()) == truth
    rewrite(lambda r: r | {"nll": 1.0} if r.get("mask") == "b" and r["type"] == "fit" else r)
    assert "Not reproduced" in boundsel.verify().faults[0]
    assert answer(boundsel.resume()) == truth


def test_the_independent_coverage_check_agrees_with_enumeration():
    for seed in seeds(120):
        toy, path = Toy(seed), Path(str(seed))
        table = toy.search(most=[None, 3, 8][seed % 3]).table
        path.mkdir()
        directory.create(path, Problem("toy", "custom", toy.space), toy.settings)
        (path / "journal").write_bytes(
            b"".join(journal.encode(journal.fit_to_record(f)) for f in toy.told)
        )
        coverage = check_coverage(
            directory.StoredRun(path), [(e.cover, e.nll) for e in table.bounds()]
        )
        undecided = [m for m in toy.models() if not table.settled(m) and not table.excluded(m)]
        assert coverage.unfounded == 0, seed
        assert coverage.skipped in (undecided or [None]), seed


def test_explain_gives_the_numbers(hald):
    result = boundsel.select(hald)
    assert "= 63.8663" in result.explain("1101")
    assert "It is the best model." in result.explain("1101")
    assert "lost: 0.0373 behind" in result.explain("1110")
    fitted = {int(record["mask"], 16) for record in records("boundsel-run")}
    never = next(f"{mask:04b}"[::-1] for mask in range(16) if mask not in fitted)
    done = cli("explain", "boundsel-run", never)
    assert "never fitted" in done.stdout
    assert "so it is excluded" in done.stdout
    with pytest.raises(boundsel.InputError, match="such as 0000"):
        result.explain("110")


def test_verify_fails_when_every_refit_does():
    fitter = LeastSquares(4)
    boundsel.select(fitter.problem())
    found = boundsel.verify(problem=fitter.problem(lambda _: float("nan")))
    assert not found.passed
    assert "every refit of model" in found.faults[0]
    assert boundsel.Result().to_dict()["evidence"]["verified"] is False


@pytest.mark.parametrize("question", [{"criterion": "BIC"}, {"delta": 0.01}, {}], ids=str)
def test_the_mark_of_verify_belongs_to_the_question_that_it_audited(hald, question):
    boundsel.select(hald, method="brute-force")
    assert boundsel.verify().passed
    assert boundsel.resume(**question).to_dict()["evidence"]["verified"] is (
        None if question else True
    )
