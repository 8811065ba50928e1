"""Four field problems, as the benchmark suite defines them."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import exp1, gammaln, ndtr


@dataclass
class Problem:
    transform: Callable[[Any], Any]
    """From standard normal points, in the last axis, to parameters."""
    ln_likelihood: Callable[[Any], float]
    of_logarithms: bool
    """Whether the true moments are those of the parameters' logarithms."""


def lognormal(medians: list[float], ln_sds: list[float]) -> Callable[[Any], Any]:
    return lambda point: np.array(medians) * np.exp(np.array(ln_sds) * point)


def ln_gaussian(residuals: Any, sd: float) -> float:
    ln_scale = math.log(sd * math.sqrt(math.tau))
    return float(np.sum(-0.5 * (residuals / sd) ** 2 - ln_scale))


def ln_lognormal(measured: Any, outputs: Any, sd: float) -> float:
    return ln_gaussian(np.log(measured / outputs), sd) - float(np.sum(np.log(measured)))


def korendijk(data: Path) -> Problem:
    tables = {r: np.loadtxt(data / f"pumping/piezometer_h{r}.txt") for r in (30, 90)}
    similarity = np.concatenate([r * r * 360 / t[:, 0] for r, t in tables.items()])
    heads = np.concatenate([table[:, 1] for table in tables.values()])

    def ln_likelihood(x: Any) -> float:
        drawdowns = 788 / (4 * math.pi * x[0]) * exp1(similarity * x[1] / x[0])
        return ln_gaussian(drawdowns + heads, x[2])

    return Problem(lognormal([200, 1e-4, 0.03], [1.5, 2, 1]), ln_likelihood, True)


def cholera(data: Path) -> Problem:
    record = json.loads((data / "posteriordb/sir.json").read_text())
    cases, bacteria = np.array(record["stoi_hat"]), np.array(record["B_hat"])
    step = 0.25

    def ln_likelihood(x: Any) -> float:
        def slope(state: Any) -> Any:
            s, i, b = state
            new = x[0] * s * b / (b + 1e6)
            return np.array([-new, new - x[1] * i, x[2] * i - x[3] * b])

        state = np.array([1e4, 0, 1e4])
        falls, levels = np.zeros(len(cases)), np.zeros(len(cases))
        for week, days in enumerate(np.diff([0, *record["t"]])):
            for _ in range(round(days / step)):
                k1 = slope(state)
                k2 = slope(state + step / 2 * k1)
                k3 = slope(state + step / 2 * k2)
                change = step / 6 * (k1 + 2 * (k2 + k3) + slope(state + step * k3))
                state = state + change
                falls[week] -= change[0]
            levels[week] = state[2]
        poisson = float(np.sum(cases * np.log(falls) - falls - gammaln(cases + 1)))
        return poisson + ln_lognormal(bacteria, levels, 0.15)

    return Problem(lognormal([0.3, 0.2, 10, 0.3], [1, 1, 1, 1]), ln_likelihood, True)


def one_compartment(data: Path) -> Problem:
    record = json.loads((data / "posteriordb/one_comp_mm_elim_abs.json").read_text())
    step = 0.0125

    def half_cauchy(point: Any) -> Any:
        return np.tan(math.pi / 2 * ndtr(-np.abs(point))) ** -np.sign(point)

    def ln_likelihood(x: Any) -> float:
        absorbed, level, levels = -15 * math.expm1(-x[0] * step), 0.0, []
        for interval in np.diff([0, *record["times"]]):
            for _ in range(round(interval / step)):
                before = level + absorbed
                half, product = (before - x[1] - step * x[2] / 2) / 2, before * x[1]
                root = math.sqrt(half * half + product)
                level = half + root if half > 0 else product / (root - half)
                absorbed *= math.exp(-x[0] * step)
            levels.append(level)
        return ln_lognormal(np.array(record["C_hat"]), np.array(levels), x[3])

    return Problem(half_cauchy, ln_likelihood, True)


def chwirut2(data: Path) -> Problem:
    lines = (data / "nist/Chwirut2.dat").read_text().splitlines()
    y, x = np.loadtxt(lines[60:]).T
    noise = next(line for line in lines if line.startswith("Residual Standard"))
    sd = float(noise.split()[-1])
    low, high = np.array([0, 0.001, 0.001]), np.array([0.5, 0.02, 0.03])
    return Problem(
        lambda point: low + (high - low) * ndtr(point),
        lambda b: ln_gaussian(np.exp(-b[0] * x) / (b[1] + b[2] * x) - y, sd),
        False,
    )


PROBLEMS = {
    "korendijk": korendijk,
    "cholera": cholera,
    "one-compartment": one_compartment,
    "nist-chwirut2": chwirut2,
}
