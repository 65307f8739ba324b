"""Runs every benchmark, or those named, each in a process of its own. They print Markdown tables."""

import os
import platform
import subprocess
import sys

from jumpchain.worker.engines.codegen.jit import vector_width
from jumpchain.worker.settings import ONE_BLAS_THREAD

BENCHMARKS = ["ensembles", "networks", "hybrid", "chains", "master_equation", "imports", "service", "workbench"]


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
