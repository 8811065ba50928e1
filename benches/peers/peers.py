"""The peers' side of `compare`, on the data that our side wrote. Times are in seconds."""

import json
import math
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dynesty
import egobox
import numpy as np
from pyvbmc import VBMC
from scipy.special import ndtri
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

MASSES = (16_531.0, 16_131.0)


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time of several, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def two_storey(point: Any) -> float:
    """The two-storey frame's log-likelihood at a standard normal point."""
    lower = 29.7e6 * math.exp(0.510237 + 0.497868 * point[0])
    upper = 29.7e6 * math.exp(0.169578 + 0.626675 * point[1])
    half_trace = 0.5 * ((lower + upper) / MASSES[0] + upper / MASSES[1])
    determinant = lower * upper / (MASSES[0] * MASSES[1])
    second = half_trace + math.sqrt(half_trace**2 - determinant)
    pairs = [(determinant / second, 3.13), (second, 9.83)]
    return -128 * sum((own / (math.tau * hertz) ** 2 - 1) ** 2 for own, hertz in pairs)


def kriging(folder: Path) -> dict[str, float]:
    x, y, queries, truth = (
        np.fromfile(folder / name) for name in ["x", "y", "queries", "truth"]
    )
    x, queries = x.reshape(len(y), -1), queries.reshape(len(truth), -1)
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(x.shape[1]), nu=2.5)
    unfitted = GaussianProcessRegressor(kernel, normalize_y=True)
    builder = egobox.Gpx.builder(
        regr_spec=egobox.RegressionSpec.CONSTANT,
        corr_spec=egobox.CorrelationSpec.MATERN52,
        theta_n_start=1,
        seed=0,
    )
    figures = {}
    figures["sklearn_fit"], sklearn = timed(lambda: unfitted.fit(x, y), 3)
    figures["egobox_fit"], gpx = timed(lambda: builder.fit(x, y), 3)
    figures["sklearn_mean"], ours = timed(lambda: sklearn.predict(queries), 3)
    figures["egobox_mean"], other = timed(lambda: gpx.predict(queries))
    for name, means in [("sklearn", ours), ("egobox", other)]:
        figures[f"{name}_error"] = float(np.sqrt(np.mean((means.ravel() - truth) ** 2)))
    figures["sklearn_variance"], _ = timed(lambda: sklearn.predict(queries, True), 3)
    variance_time, _ = timed(lambda: gpx.predict_var(queries))
    figures["egobox_variance"] = figures["egobox_mean"] + variance_time
    return figures


def samplers() -> dict[str, float]:
    np.random.seed(0)
    row = np.ones((1, 2))
    vbmc = VBMC(
        lambda point: two_storey(point.ravel()) - 0.5 * float(np.sum(point**2)),
        0 * row,
        -np.inf * row,
        np.inf * row,
        -row,
        row,
        options={"display": "off"},
    )
    vbmc_time, _ = timed(vbmc.optimize)

    nested = dynesty.NestedSampler(
        two_storey, ndtri, 2, rstate=np.random.default_rng(0)
    )
    total, _ = timed(lambda: nested.run_nested(print_progress=False))
    centre = np.full(2, 0.5)
    bare, _ = timed(lambda: [two_storey(ndtri(centre)) for _ in range(10_000)], 3)
    return {"pyvbmc": vbmc_time, "dynesty": total / nested.ncall - bare / 10_000}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(kriging(Path(sys.argv[1])) | samplers()))
