"""PyVBMC on the field problems that our side ran. Times are in seconds."""

import json
import math
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from field_problems import PROBLEMS, Problem
from pyvbmc import VBMC

# PyVBMC stops at a value that is not finite.
FAILED_RUN = -1e6


def check_same(name: str, problem: Problem, truth: dict[str, Any]) -> None:
    for point, ours in truth["probes"]:
        here = problem.ln_likelihood(problem.transform(np.array(point)))
        if not math.isclose(here, ours, rel_tol=1e-9):
            sys.exit(f"{name}: ln L at {point} is {here} in Python and {ours} in Rust")


def is_right(values: Any, ln_evidence: float, truth: dict[str, Any]) -> bool:
    """The suite's rule, for a posterior with one mode."""
    mean, sd = np.array(truth["mean"]), np.array(truth["sd"])
    return bool(
        abs(ln_evidence - truth["ln_evidence"]) <= 0.25
        and np.all(np.abs(values.mean(axis=0) - mean) <= 0.15 * sd)
        and np.all(np.abs(values.std(axis=0) - sd) <= 0.1 * sd)
    )


def run(problem: Problem, truth: dict[str, Any], seed: int) -> dict[str, float]:
    """One run with the default settings, in standard normal space as ours is."""
    model_times = []

    def ln_density(point: Any) -> float:
        start = time.perf_counter()
        value = problem.ln_likelihood(problem.transform(point.ravel()))
        ln_prior = -0.5 * float(np.sum(point**2 + math.log(math.tau)))
        model_times.append(time.perf_counter() - start)
        return ln_prior + (value if math.isfinite(value) else FAILED_RUN)

    row = np.ones((1, len(truth["mean"])))
    bounds = (-np.inf * row, np.inf * row, -row, row)
    vbmc = VBMC(ln_density, 0 * row, *bounds, options={"display": "off"}, seed=seed)
    start = time.perf_counter()
    try:
        posterior, result = vbmc.optimize()
    except (ArithmeticError, ValueError) as error:
        print(f"PyVBMC, seed {seed}: {error!r}", file=sys.stderr)
        posterior = None
    seconds = time.perf_counter() - start - sum(model_times)
    cost = {"calls": len(model_times), "seconds": seconds}
    if posterior is None:
        return cost | {"converged": False, "right": False}
    values = problem.transform(posterior.sample(100_000)[0])
    values = np.log(values) if problem.of_logarithms else values
    return cost | {
        "converged": result["convergence_status"] == "probable",
        "right": is_right(values, result["elbo"], truth),
    }


def main() -> None:
    """Takes the data folder as its argument, and our side's figures as its input."""
    ours = json.load(sys.stdin)
    problems = {name: PROBLEMS[name](Path(sys.argv[1])) for name in ours}
    for name, problem in problems.items():
        check_same(name, problem, ours[name])
    runs = {
        name: [run(problems[name], truth, seed) for seed in range(len(truth["runs"]))]
        for name, truth in ours.items()
    }
    print(json.dumps(runs))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
