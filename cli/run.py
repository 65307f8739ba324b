"""`jumpchain run`: one job in this process. The result goes to stdout, and everything else to stderr."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any, Literal

import orjson

from jumpchain import plots
from jumpchain.cli.counts import whole
from jumpchain.cli.jobfile import add_job_flags, read_job
from jumpchain.formats.requests import read_request
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.tables import result_csv
from jumpchain.schemas.trajectories import Selection
from jumpchain.worker import inline

_PICTURES: dict[str, Literal["svg", "png"]] = {".svg": "svg", ".png": "png"}
_NOT_OF_THE_JOB = {"command", "version", "format", "plot", "plot_name", "workers"}


def add_flags(parser: ArgumentParser) -> None:
    output = parser.add_argument_group("output", argument_default=None)
    output.add_argument("--format", choices=["json", "csv"], default="json", help="of the result; default: json")
    output.add_argument("--plot", type=Path, metavar="OUT.png", help="also draw the result, as PNG or SVG")
    output.add_argument("--plot-name", metavar="NAME", help="which plot; default: the job's first")
    output.add_argument("--workers", type=whole(1, 4096), metavar="N", help="default: one for each core")
    add_job_flags(parser)


class _Progress:
    """One line that is rewritten in a terminal; elsewhere a line every few seconds. A quick job shows none."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._began = monotonic()
        self._due = self._began + (0.3 if self._terminal else 1)

    def __call__(self, share: float) -> None:
        if (now := monotonic()) >= self._due:
            self._due = now + (0.1 if self._terminal else 5)
            line = f"{share:4.0%} after {now - self._began:.1f} s"
            print(line, end="\r" if self._terminal else "\n", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._terminal:
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def _warn(warnings: list[str], said: set[str]) -> None:
    for warning in warnings:
        if warning not in said:
            said.add(warning)
            # A file's own text may be quoted in it, and must not drive the terminal.
            print("warning:", "".join(it if it.isprintable() else repr(it)[1:-1] for it in warning), file=sys.stderr)


def _choose_plot(request: Request, options: Namespace) -> tuple[str, Selection | None]:
    """Refuses what cannot be drawn before the job has cost any time."""
    if options.plot is None:
        raise InputError("--plot-name needs --plot.")
    if options.plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot writes .png or .svg, and {quote(options.plot)} is neither.")
    if not options.plot.parent.is_dir():
        raise InputError(f"--plot: there is no folder {quote(options.plot.parent)}.")
    name = options.plot_name or next(iter(plots.plot_names(request)), None)
    if name is None:
        raise InputError("This job has nothing to plot.")
    return name, plots.paths_needed(request, name, plots.PlotOptions())


def _draw(outcome: inline.Outcome, result: Any, name: str, selection: Selection | None, options: Namespace) -> None:
    paths = None
    if selection and (own := result if selection.case is None else result["cases"][selection.case]["result"]):
        paths = outcome.paths(replace(selection, count=min(selection.count, outcome.request.path_count(own))))
    request, format = to_json(outcome.request.model_dump()), _PICTURES[options.plot.suffix.lower()]
    picture = plots.draw(plots.Drawing(name, format, plots.PlotOptions(), request, outcome.json, paths))
    try:
        options.plot.write_bytes(picture)
    except OSError as error:
        raise InputError(f"Cannot write {quote(options.plot)}: {error.strerror}.") from None


def _parsed(body: dict[str, Any]) -> Request:
    try:
        return read_request(body)
    except InputError as error:
        job = body.get("job", body)
        if error.faults[0].path[-1:] == ("t_end",) and job.get("t_end") is None and job.get("times") is None:
            raise InputError("The file does not say how long to run. Give --t-end.") from None
        raise


def run(options: Namespace) -> int:
    said: set[str] = set()
    with collector_paused():
        body, warnings = read_job({name: it for name, it in vars(options).items() if name not in _NOT_OF_THE_JOB})
        _warn(warnings, said)
        request = _parsed(body)
    _warn([*(request.import_warnings or ()), *request.warnings], said)
    plot = _choose_plot(request, options) if options.plot or options.plot_name else None
    progress = _Progress()
    try:
        outcome = inline.run(request, workers=options.workers, progress=progress)
    finally:
        progress.clear()
    result = orjson.loads(outcome.json)
    _warn(result["warnings"], said)
    sys.stdout.buffer.write(result_csv(result) if options.format == "csv" else outcome.json + b"\n")
    sys.stdout.flush()
    if options.format == "csv" and "seed" not in options and result.get("seed") is not None:
        print(f"seed: {result['seed']}", file=sys.stderr)
    if plot:
        _draw(outcome, result, *plot, options)
    return 0
