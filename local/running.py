"""A job that runs on a thread of this process."""

import secrets
import threading
from functools import cached_property
from typing import Any

import orjson

from jumpchain import plots
from jumpchain.client.errors import JobFailed, as_client_errors, not_found
from jumpchain.client.inputs import Json
from jumpchain.client.job import Job
from jumpchain.schemas import paths
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.tables import result_csv
from jumpchain.schemas.trajectories import Jumps, Selection, Trajectories
from jumpchain.worker import inline


class LocalJob(Job):
    _preview: inline.Preview | None = None

    def __init__(self, request: Request, workers: int | None) -> None:
        super().__init__(secrets.token_hex(8), request.kind)
        self.labels, self.deleted = dict(request.labels or {}), False
        self._request = request
        self._outcome: inline.Outcome | None = None
        self._canceled, self._ended = threading.Event(), threading.Event()
        self.status = "running"
        threading.Thread(target=self._run, args=(workers,), name="jumpchain", daemon=True).start()

    def __getstate__(self) -> Json:
        """Plain JSON, so that a saved job opens in a later version. Its trajectories are computed again."""
        if not self._ended.wait(0.1 if self.done else 0):
            raise TypeError("A local job cannot be saved while it runs. Wait for it, or cancel it.")
        seen = {
            name: getattr(self, name) for name in ("id", "kind", "status", "progress", "error", "labels", "deleted")
        }
        return seen | {"request": self.request, "result": self._outcome and self._outcome.json}

    def __setstate__(self, state: Json) -> None:
        self._request, result = parse_request(state["request"]), state.pop("result")
        self._outcome = inline.Outcome(self._request, result) if result else None
        self._canceled, self._ended = threading.Event(), threading.Event()
        self._ended.set()
        vars(self).update(state)

    @cached_property
    def request(self) -> Json:
        return dict(orjson.loads(to_json(self._request.model_dump())))

    @property
    def plots(self) -> list[str]:
        return plots.plot_names(self._request)

    def cancel(self) -> None:
        self._canceled.set()
        self._ended.wait()

    def delete(self) -> None:
        self.cancel()
        self.deleted, self._outcome = True, None

    def _run(self, workers: int | None) -> None:
        try:
            self._outcome = inline.run(
                self._request, workers=workers, progress=self._advance, cancel=self._canceled, on_start=self._started
            )
            self.status, self._preview = "succeeded", None
        except inline.Canceled:
            self.status = "canceled"
        except JobError as error:
            self.error, self.status = orjson.loads(to_json(error.as_problem())), "failed"
        except Exception as error:
            self.error, self.status = {"status": 500, "detail": f"{type(error).__name__}: {error}"}, "failed"
            raise
        finally:
            self._ended.set()

    def _started(self, preview: inline.Preview) -> None:
        self._preview = preview

    def _advance(self, share: float) -> None:
        self.progress = share

    def _watch(self, seconds: float) -> None:
        self._check_present()
        self._ended.wait(min(seconds, 0.1))

    def _check_present(self) -> None:
        if self.deleted:
            raise not_found(f"Job {self.id} was deleted.")

    @property
    def _finished(self) -> inline.Outcome:
        self._check_present()
        assert self._outcome
        return self._outcome

    def _result(self) -> Json:
        return dict(orjson.loads(self._finished.json))

    def _partial(self) -> Json | None:
        self._check_present()
        so_far = self._preview() if self._preview and self.status != "failed" else None
        if self.status == "succeeded":
            return self._result()
        return dict(orjson.loads(so_far)) if so_far else None

    @cached_property
    def _totals(self) -> list[int | Json]:
        """For each case, or for the job as its only case: how many trajectories it has, or why it failed."""
        result = self._result()
        cases = result["cases"] if self.kind == "sweep" else [{"result": result}]
        return [self._request.path_count(it["result"]) if it["result"] else it["error"] for it in cases]

    def _total(self, case: int | None) -> int:
        if self._request.path_shape is None:
            raise not_found("This job has no trajectories.")
        with as_client_errors():
            paths.check_case(case, len(self._totals) if self.kind == "sweep" else None)
        if isinstance(total := self._totals[case or 0], dict):
            raise JobFailed(f"Case {case} failed. {total['detail']}", total)
        return total

    def _paths(self, selection: Selection) -> Trajectories | Jumps:
        shape = self._request.path_shape
        assert shape
        with as_client_errors():
            shape.check(selection)
            return self._finished.paths(selection)

    def _page(self, offset: int, limit: int, case: int | None) -> Json:
        total = self._total(case)
        count = min(limit, total - offset)
        block = self._paths(Selection(offset, count, case) if count > 0 else Selection(0, 1, case))
        assert isinstance(block, Trajectories)
        page = dict(orjson.loads(paths.page_json(block, total)))
        return page if count > 0 else page | {"trajectories": []}

    def _jumps(self, index: int, offset: int, limit: int, case: int | None) -> Json:
        if index >= (total := self._total(case)):
            raise not_found(f"There is no such trajectory: they run from 0 to {total - 1}.")
        return dict(orjson.loads(paths.trajectory_json(self._paths(Selection(index, 1, case, (offset, limit))))))

    def _csv(self) -> bytes:
        return result_csv(self._result())

    def _plot(self, name: str, format: Any, options: Json) -> bytes:
        return self._drawn(name, format, options, self._result())
