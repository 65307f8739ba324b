"""The `jumpchain` command."""

import argparse
import os
import sys
from pathlib import Path

from jumpchain.cli.counts import whole
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.worker import logs, settings


def _add_serve(parser: argparse.ArgumentParser) -> None:
    def default(name: str, otherwise: str | None = None) -> str | None:
        return os.environ.get(f"JUMPCHAIN_{name}") or otherwise

    parser.epilog = "Each option is also a variable: JUMPCHAIN_HOST, JUMPCHAIN_PORT and so on."
    parser.add_argument("--host", default=default("HOST", "127.0.0.1"), help="default: %(default)s")
    parser.add_argument("--port", type=whole(0, 65535), default=default("PORT", "8000"), help="default: %(default)s")
    parser.add_argument(
        "--workers", type=whole(0, 4096), default=default("WORKERS"), metavar="N", help="default: one for each core"
    )
    parser.add_argument(
        "--data-dir", type=Path, default=default("DATA_DIR"), metavar="DIR", help="default: ~/.local/share/jumpchain"
    )
    parser.add_argument("--redis-url", metavar="URL", help="default: a private server that keeps its data in DIR")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from jumpchain.schemas.encoding import version

        print(f"jumpchain {version()}")
        parser.exit()


def _parser(arguments: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("jumpchain", description="Exact, reproducible stochastic simulation.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_serve(commands.add_parser("serve", help="run the API, workers and Redis"))
    worker = commands.add_parser("worker", help="run one more worker")
    worker.add_argument("--redis-url", metavar="URL", help="default: that of `jumpchain serve` on this machine")
    run = commands.add_parser("run", help="run a file without a server", argument_default=argparse.SUPPRESS)
    if arguments[:1] == ["run"]:  # Its flags follow from the schemas, which the other commands need not import.
        from jumpchain.cli.run import add_flags

        add_flags(run)
    return parser


def _dispatch(options: argparse.Namespace) -> int:
    # Each command imports only what it needs: the supervisor stays small, and --help is instant.
    if options.command == "run":
        from jumpchain.cli.run import run

        return run(options)

    from jumpchain.cli import embedded, serve

    logs.configure()
    settings.check()
    url = options.redis_url or settings.redis_url()
    if options.command == "serve":
        workers = settings.cores() if options.workers is None else options.workers
        return serve.serve(options.host, options.port, workers, options.data_dir or embedded.default_data_dir(), url)

    url = url or embedded.running_url(Path(os.environ.get("JUMPCHAIN_DATA_DIR") or embedded.default_data_dir()))
    serve.review_redis(url)

    from jumpchain.worker.loop import work

    return work(url)


def main(arguments: list[str] | None = None) -> int:
    """Gives 0 for success, 1 if the job or the server failed, and 2 for bad input."""
    for variable, value in settings.ONE_BLAS_THREAD.items():
        os.environ.setdefault(variable, value)
    arguments = sys.argv[1:] if arguments is None else arguments
    options = _parser(arguments).parse_args(arguments)
    try:
        return _dispatch(options)
    except InputError as error:
        print(*(f"jumpchain: {fault}" for fault in error.faults), sep="\n", file=sys.stderr)
        return 2
    except (JobError, RuntimeError) as error:
        print(f"jumpchain: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or flushing at exit would fail once more.
        return 141


if __name__ == "__main__":
    sys.exit(main())
