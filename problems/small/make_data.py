"""Write measurements.tsv: x_B of the true model, plus seeded Gaussian noise."""

from pathlib import Path

import numpy as np

INFLOW, CONVERSION, SIGMA, SEED = 0.2, 0.1, 0.15, 1
TIMES = np.repeat([0, 1, 5, 10, 30, 60], 2)


def measurements() -> str:
    exact = INFLOW * (TIMES + np.expm1(-CONVERSION * TIMES) / CONVERSION)  # with no degradation
    noisy = exact + np.random.default_rng(SEED).normal(0, SIGMA, len(TIMES))
    rows = (
        f"obs_B\tcontrol\t{time}\t{value:.4f}\n" for time, value in zip(TIMES, noisy, strict=True)
    )
    return "observableId\tsimulationConditionId\ttime\tmeasurement\n" + "".join(rows)


if __name__ == "__main__":
    Path(__file__).with_name("measurements.tsv").write_text(measurements())
