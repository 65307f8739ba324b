"""The `jumpchain` command."""

import argparse
import os
import sys
from collections.abc import Callable
from pathlib import Path

from jumpchain.schemas.errors import InputError, JobError
from jumpchain.worker import logs, settings


def _whole(least: int, most: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        number = int(text) if text.lstrip("-").isdecimal() else float(text)
        if not (least <= number <= most and number == int(number)):
            raise argparse.ArgumentTypeError(f"{text} is not a whole number from {least} to {most}")
        return int(number)

    return whole_number


def _add_serve(parser: argparse.ArgumentParser) -> None:
    def default(name: str, otherwise: str | None = None) -> str | None:
        return os.environ.get(f"JUMPCHAIN_{name}") or otherwise

    parser.epilog = "Each option is also a variable: JUMPCHAIN_HOST, JUMPCHAIN_PORT and so on."
    parser.add_argument("--host", default=default("HOST", "127.0.0.1"), help="default: %(default)s")
    parser.add_argument("--port", type=_whole(0, 65535), default=default("PORT", "8000"), help="default: %(default)s")
    parser.add_argument(
        "--workers", type=_whole(0, 4096), default=default("WORKERS"), metavar="N", help="default: one for each core"
    )
    parser.add_argument(
        "--data-dir", type=Path, default=default("DATA_DIR"), metavar="DIR", help="default: ~/.local/share/jumpchain"
    )
    parser.add_argument("--redis-url", metavar="URL", help="default: a private server that keeps its data in DIR")


def _add_run(parser: argparse.ArgumentParser) -> None:
    count = _whole(0, 2**53)
    parser.add_argument("file", metavar="FILE", help="a job, a model or a matrix; - reads standard input")
    parser.add_argument("--t-end", type=float, metavar="T", help="the last time")
    parser.add_argument("--points", type=count, metavar="N", help="the size of the time grid")
    parser.add_argument("--trajectories", type=count, metavar="N", help="also a chain's paths, or Monte Carlo samples")
    parser.add_argument("--seed", type=count, metavar="S")
    parser.add_argument("--method", metavar="M", help="auto, direct, sorting_direct, rssa, rssa_cr or tau_leap")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter or initial value; repeatable"
    )
    parser.add_argument("--format", choices=["json", "csv"], default="json", help="of the result; default: json")
    parser.add_argument("--plot", type=Path, metavar="OUT.png", help="also draw the result, as PNG or SVG")
    parser.add_argument("--plot-name", metavar="NAME", help="which plot; default: the job's first")
    parser.add_argument("--workers", type=_whole(1, 4096), metavar="N", help="default: one for each core")
    models = parser.add_argument_group("model files")
    models.add_argument("--kind", choices=["ensemble", "ode", "master_equation"], help="default: ensemble")
    models.add_argument("--scale", type=float, metavar="X", help="molecules for each unit of amount")
    chains = parser.add_argument_group("matrix files")
    chains.add_argument("--steps", type=count, metavar="N", help="how far to follow the chain")
    chains.add_argument("--orientation", choices=["auto", "rows", "columns"], help="which of them sum to one")
    chains.add_argument("--time", choices=["discrete", "continuous"])
    chains.add_argument("--normalize", action="store_true", help="rescale any weights, such as counts")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from jumpchain.schemas.encoding import version

        print(f"jumpchain {version()}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("jumpchain", description="Exact, reproducible stochastic simulation.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_serve(commands.add_parser("serve", help="run the API, workers and Redis"))
    worker = commands.add_parser("worker", help="run one more worker")
    worker.add_argument("--redis-url", metavar="URL", help="default: that of `jumpchain serve` on this machine")
    _add_run(commands.add_parser("run", help="run a file without a server"))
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
    options = _parser().parse_args(arguments)
    for variable, value in settings.ONE_BLAS_THREAD.items():
        os.environ.setdefault(variable, value)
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
