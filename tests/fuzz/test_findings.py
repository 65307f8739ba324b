from contextlib import suppress

import pytest

from jumpchain.schemas.errors import InputError
from tests.fuzz.run import FINDINGS
from tests.fuzz.targets import TARGETS, seeds


@pytest.mark.parametrize("target", TARGETS)
def test_fuzzing_starts_from_valid_input_and_past_findings_stay_fixed(target):
    for sample in seeds(target):
        TARGETS[target](sample)
    for finding in sorted(FINDINGS.glob(f"{target}-*")):
        with suppress(InputError):
            TARGETS[target](finding.read_bytes())
