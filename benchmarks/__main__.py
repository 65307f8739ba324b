"""Runs every benchmark, or those named, each in a process of its own. They print Markdown tables."""

import os
import platform
import subprocess
import sys
from pathlib import Path

from jumpchain.engine.codegen.jit import vector_width
from jumpchain.worker.settings import ONE_BLAS_THREAD

_SUPPORT = ("__init__", "__main__", "chart", "timing")
BENCHMARKS = sorted(
    it.stem for it in Path(__file__).parent.glob("*.py") if it.stem not in _SUPPORT and not it.stem.endswith("_peers")
)


def main():
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {unknown.pop()!r}. Choose from {', '.join(BENCHMARKS)}.")
    print(f"{os.cpu_count()} cores, {vector_width()} doubles to a register, Python {platform.python_version()}")
    failed = []
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n## {name}", flush=True)
        if subprocess.run(
            [sys.executable, "-m", f"benchmarks.{name}"], check=False, env=ONE_BLAS_THREAD | dict(os.environ)
        ).returncode:
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}." if failed else 0)


main()
