"""Prometheus metrics: this process's requests, and the state of the whole deployment as Redis has it."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from jumpchain.schemas.jobs import ENDED
from jumpchain.worker.store.jobs import Survey
from jumpchain.worker.store.layout import QUEUES

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_COUNTERS = {
    "events": ("jumpchain_events_simulated", "Reaction firings and chain steps simulated."),
    "seconds": ("jumpchain_compute_seconds", "Time that workers spent computing."),
    "steps": ("jumpchain_chunks", "Chunks of work recorded."),
    "lost": ("jumpchain_chunks_lost", "Chunks whose worker died or fell silent."),
}


class Metrics(Collector):
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        self._survey: Survey | None = None
        labels = ["method", "route"]
        self._requests = Counter("jumpchain_http_requests", "Requests.", [*labels, "status"], registry=registry)
        self._latency = Histogram(
            "jumpchain_http_request_duration_seconds", "Time to answer.", labels, buckets=_BUCKETS, registry=registry
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._latency.labels(method, route).observe(seconds)

    def render(self, survey: Survey | None) -> bytes:
        self._survey = survey
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        survey = self._survey
        yield GaugeMetricFamily("jumpchain_redis_up", "Whether Redis answers.", survey is not None)
        if survey is None:
            return
        totals = survey.totals
        yield GaugeMetricFamily("jumpchain_workers", "Live workers.", survey.workers)
        yield GaugeMetricFamily("jumpchain_chunks_running", "Chunks and folds in progress.", survey.leases)
        depth = GaugeMetricFamily("jumpchain_queue_depth", "Chunks waiting for a worker.", labels=["queue"])
        unfinished = GaugeMetricFamily("jumpchain_jobs", "Unfinished jobs.", labels=["status"])
        ended = CounterMetricFamily("jumpchain_jobs_ended", "Jobs that have ended.", labels=["status"])
        for queue in QUEUES:
            depth.add_metric([queue], survey.waiting.get(queue, 0))
        for status in ("queued", "running"):
            unfinished.add_metric([status], survey.waiting.get(status, 0))
        for status in sorted(ENDED):
            ended.add_metric([status], totals.get(status, 0))
        yield from (depth, unfinished, ended)
        yield from (CounterMetricFamily(*naming, totals.get(field, 0)) for field, naming in _COUNTERS.items())
        counts = {name.partition(":")[2]: count for name, count in totals.items() if name.startswith("duration:")}
        buckets = sorted(({"+Inf": 0.0} | counts).items(), key=lambda bucket: float(bucket[0]))
        about = "Time from a job's submission to its end."
        yield HistogramMetricFamily("jumpchain_job_duration_seconds", about, buckets, totals.get("duration", 0))
