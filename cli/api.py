"""The API process that `jumpchain serve` starts. It is handed the listening socket, which so outlasts a crash."""

import resource
import socket
import sys
from contextlib import suppress

import uvicorn

from jumpchain.service.app import create_app
from jumpchain.worker import logs, settings

_DRAIN_SECONDS = 8


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.config.app.state.backend.changes.close()  # type: ignore[union-attr]
        await super().shutdown(sockets)


def main(descriptor: int) -> None:
    logs.configure()
    url = settings.redis_url()
    assert url
    sys.setswitchinterval(0.001)  # The event loop gets its turn sooner while a thread validates a request.
    with suppress(ValueError, OSError):  # Each waiting client holds a descriptor, and the usual 1024 are soon gone.
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    config = uvicorn.Config(
        create_app(url),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    _Server(config).run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    main(int(sys.argv[1]))
