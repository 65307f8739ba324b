"""A damaged cache of compiled code is made again."""

import os
import subprocess
import sys

import pytest

CODE = """from jumpchain.engine.codegen.compiling import compiled

@compiled
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.conformance
def test_a_truncated_numba_cache_is_rebuilt(tmp_path):
    (script := tmp_path / "doubling.py").write_text(CODE)

    def answer():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True).stdout.split()

    assert answer() == ["42", "0"]
    for ending in ("nbc", "nbi"):
        (file,) = tmp_path.rglob(f"*.{ending}")
        file.write_bytes(file.read_bytes()[:40])
        assert answer() == ["42", "0"]
    assert answer() == ["42", "1"]
