"""Showing how far a job has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Progress = bool | Callable[[float], None] | None
"""A function to call with the share done, or whether to show a bar: by default, in a terminal or a notebook."""


@contextmanager
def reporter(progress: Progress, title: str) -> Iterator[Callable[[float], object] | None]:
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if progress is not True:
        yield progress or None
        return
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    with tqdm(total=1, desc=title, bar_format=layout, delay=0.3, miniters=0, leave=False) as bar:
        yield lambda share: bar.update(share - bar.n)
