"""PyVBMC with its default settings, in standard normal space.

It takes the dimension and a seed as arguments. It prints each point as a line of
JSON, and reads that point's ln L. Its last line is the result.
"""

import json
import math
import sys
import warnings
from typing import Any

import numpy as np
from pyvbmc import VBMC

# PyVBMC stops at a value that is not finite.
FAILED_RUN = -1e6
SAMPLES = 50_000


def say(message: dict[str, Any]) -> None:
    print(json.dumps(message), file=sys.__stdout__, flush=True)


def ln_density(point: Any) -> float:
    say({"point": point.ravel().tolist()})
    value = float(input())
    ln_prior = -0.5 * float(np.sum(point**2 + math.log(math.tau)))
    return ln_prior + (value if math.isfinite(value) else FAILED_RUN)


def main() -> None:
    dimension, seed = map(int, sys.argv[1:])
    row = np.ones((1, dimension))
    bounds = (-np.inf * row, np.inf * row, -row, row)
    vbmc = VBMC(ln_density, 0 * row, *bounds, options={"display": "off"}, seed=seed)
    say({"ready": True})
    posterior, result = vbmc.optimize()
    say(
        {
            "samples": posterior.sample(SAMPLES)[0].ravel().tolist(),
            "ln_evidence": float(result["elbo"]),
            "ln_evidence_error": float(result["elbo_sd"]),
            "converged": result["convergence_status"] == "probable",
        }
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.stdout = sys.stderr
    main()
