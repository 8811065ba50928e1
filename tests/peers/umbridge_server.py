"""UM-Bridge's own server on a free loopback port, which it prints first."""

import socket
from typing import Any

import umbridge
from aiohttp import web


class Forward(umbridge.Model):  # type: ignore[misc]
    """The product of its two inputs, with the configured fault above one."""

    def get_input_sizes(self, config: dict[str, str]) -> list[int]:
        return [1, 1]

    def get_output_sizes(self, config: dict[str, str]) -> list[int]:
        return [1]

    def supports_evaluate(self) -> bool:
        return True

    def __call__(
        self, parameters: list[list[float]], config: dict[str, str]
    ) -> list[list[float]]:
        product = parameters[0][0] * parameters[1][0]
        if product <= 1 or config["fault"] == "none":
            return [[product]]
        if config["fault"] == "raise":
            raise ArithmeticError("diverged")
        return [[float(config["fault"])]]


def main() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    run_app = web.run_app

    def run_on_loopback(app: web.Application, **_: Any) -> None:
        run_app(app, sock=listener, print=None)

    # serve_models has no option for the address, and would listen on all of them.
    web.run_app = run_on_loopback
    umbridge.serve_models([Forward("forward")], max_workers=2)


if __name__ == "__main__":
    main()
