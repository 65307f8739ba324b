"""From a slider's move to the painted chart of 1,000 SIR trajectories, in headless Chromium against a real server."""

import statistics
import tempfile
import time

from jumpchain.schemas.examples import example
from tests.browser.driving import Workbench, chromium, chromium_path
from tests.support.server import Server

MOVES = 40
TARGET_MS = 150


def _row(name: str, times: list[float]) -> str:
    return (
        f"| {name} | {statistics.median(times):.0f} | {statistics.quantiles(times, n=10)[-1]:.0f} | {max(times):.0f} |"
    )


def main() -> None:
    if not chromium_path():
        print("The workbench was not measured: no Chromium is on the PATH.")
        return
    with tempfile.TemporaryDirectory() as folder, Server(folder, workers=2) as server, chromium() as browser:
        bench = Workbench(browser, server.url)
        bench.open("/?example=sir")
        bench.trace("I, ODE")
        jobs_before = len(server.http.get("/v1/jobs").json()["jobs"])
        redraws = []
        for move in range(MOVES):
            bench.page.wait_for_timeout(150)
            redraws.append(bench.slide("c1", (move % 20 - 9.5) * 0.04))
        bench.page.wait_for_timeout(1000)
        jobs_left = len(server.http.get("/v1/jobs").json()["jobs"]) - jobs_before

        round_trips = []
        for _ in range(MOVES):
            began = time.perf_counter()
            body = example("sir") | {"trajectories": 1000, "keep": 5}
            server.http.post("/v1/jobs", json=body, headers={"Prefer": "wait=10"}).raise_for_status()
            round_trips.append(1000 * (time.perf_counter() - began))

    print(f"| 1,000 SIR trajectories, {MOVES} times | Median, ms | 90th percentile | Slowest |\n|---|---|---|---|")
    print(_row(f"Slider moved to chart painted, with the ODE and paths (target: {TARGET_MS})", redraws))
    print(_row("The ensemble's HTTP round trip alone", round_trips))
    print(f"\nThrowaway jobs left a second later: {max(jobs_left, 0)} of {2 * MOVES}.")


if __name__ == "__main__":
    main()
