"""The proof on transfer beside backward selection in pypesto.select, which takes half an hour."""

import boundsel
from benchmarks import stock
from benchmarks.headline import PETAB, TRANSFER
from benchmarks.measure import run, table
from boundsel.ode.amici.quiet import quiet


def main(quick: bool) -> None:
    ours = run(TRANSFER, "--workers", 1)
    with quiet():
        theirs = stock.backward_selection(PETAB[TRANSFER], boundsel.load(TRANSFER).space.fixed(0))
    rows = [
        ["boundsel", ours["best"]["value"], ours["counts"]["fitted"], ours["cpu_seconds"]],
        ["pypesto.select", theirs["value"], int(theirs["models"]), theirs["cpu_seconds"]],
    ]
    table("transfer", ["Tool", "Criterion", "Fitted", "CPU s"], rows)
