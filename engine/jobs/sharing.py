"""Shares a range of like items, such as trajectories or cases, among workers in parts sized by their measured cost.

The first part is the whole range with little time: a small job ends there, and a large one has been measured.
"""

from jumpchain.engine.jobs.protocol import PART_SECONDS, Part, Record

_PROBE_SECONDS = 0.04
_SHORTEST_PART_SECONDS = 0.06


class WorkSplitter:
    """A view of the record that says what is waiting and what it has cost. A span is `{"first", "count"}`."""

    def __init__(self, record: Record | None = None) -> None:
        self.record = record or {"waiting": [], "out": 0, "done": 0.0, "seconds": 0.0}

    @property
    def done(self) -> float:
        return max(float(self.record["done"]), 0.0)

    def probe(self, count: int, workers: int) -> Part:
        return self.send({"first": 0, "count": count, "seconds": _PROBE_SECONDS if workers > 1 else PART_SECONDS})

    def send(self, work: Record, blocking: bool = False) -> Part:
        self.record["out"] += 1
        return Part(work, blocking)

    def receive(self, done: float, seconds: float) -> None:
        """A part is back, having done so many items in so many seconds."""
        self.record["out"] -= 1
        self.record["done"] += done
        self.record["seconds"] += seconds

    def add(self, span: Record) -> None:
        self.record["waiting"].append([span["first"], span["count"]])

    def issue(self, workers: int, granule: int = 1) -> list[Part]:
        """Up to one part more than there are workers, so that none waits for a fold. Earlier items go first."""
        waiting, parts = self.record["waiting"], []
        waiting.sort(reverse=True)
        while waiting and self.record["out"] <= workers:
            size = max(int(self._part_size(workers) / granule), 1) * granule
            first, count = waiting.pop()
            if size + size // 4 < count:
                waiting.append([first + size, count - size])
                count = size
            parts.append(self.send({"first": first, "count": count, "seconds": 1.5 * PART_SECONDS}))
        return parts

    def _part_size(self, workers: int) -> float:
        """Parts shrink toward the end, so that the workers finish together."""
        per_second = self.done / max(float(self.record["seconds"]), 1e-6)
        fair_share: float = sum(count for _, count in self.record["waiting"]) / (workers + 1 if workers > 1 else 1)
        return min(max(fair_share, per_second * _SHORTEST_PART_SECONDS), per_second * PART_SECONDS)
