"""python -m benchmarks [--quick] [headline] [workers] [scale] [methods]"""

import argparse
import os
from importlib import import_module

SUITES = ("headline", "workers", "scale", "methods")

if __name__ == "__main__":
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}")
    parser.add_argument("--quick", action="store_true", help="leave out what takes long")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}")
    for suite in arguments.suites or (SUITES[:1] if arguments.quick else SUITES):
        import_module(f"benchmarks.{suite}").main(arguments.quick)
