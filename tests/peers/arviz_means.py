"""Opens a Zarr store with ArviZ, and prints each parameter's mean by its true name."""

import json
import sys

import arviz


def main() -> None:
    data = arviz.from_zarr(sys.argv[1])
    posterior = data["posterior"]
    assert len(arviz.summary(data, kind="stats")) == len(posterior.data_vars)
    variables = posterior.data_vars.values()
    print(json.dumps({own.attrs["long_name"]: float(own.mean()) for own in variables}))


if __name__ == "__main__":
    main()
