import os
import signal
import threading

import psutil
import pytest

from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.requests import parse_request
from jumpchain.service import conversions
from jumpchain.worker import inline
from jumpchain.worker.children import ChildDied, Children
from tests.service.jobs import endless, sir


def test_a_child_reports_faults_is_reused_and_is_replaced_when_it_dies():
    before, children = set(psutil.Process().children()), Children()
    with pytest.raises(InputError) as refusal:
        children.call(conversions.explain, b'{\n"kind": }')
    assert refusal.value.faults[0].line == 2
    family = set(psutil.Process().children()) - before
    with pytest.raises(RuntimeError, match="JSONDecodeError"):
        children.call(conversions.tabulate, b"{")
    assert set(psutil.Process().children()) - before == family
    (child,) = (process for process in family if "jumpchain.worker.children" in process.cmdline())
    child.suspend()
    with pytest.raises(ChildDied):
        children.call(conversions.tabulate, b"{", watch=lambda: os.kill(child.pid, signal.SIGKILL))
    children.close()
    assert set(psutil.Process().children()) <= before


def test_an_inline_run_reports_progress_and_can_be_canceled():
    cancel, shares = threading.Event(), []

    def progress(share):
        shares.append(share)
        if share > 0:
            cancel.set()

    with pytest.raises(inline.Canceled):
        inline.run(parse_request(endless()), progress=progress, cancel=cancel)
    assert 0 < shares[-1] < 1


def test_an_inline_run_raises_the_jobs_failure():
    with pytest.raises(JobError, match="max_events"):
        inline.run(parse_request(sir(max_events=5)))
