"""The service under load: 20 clients sample single points for a minute while the run is replaced.

    python -m benchmarks.service [NETWORK]

Each client asks again as soon as it has its answer, for a random place and a random minute of the
last day. The network is by default the last day of the Hungarian one in the real data. On a slow
machine the load goes on until the new run has answered, for at most MAX_DURATION_S.
"""

import asyncio
import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil

import gnssmet
from benchmarks.common import DATA, report

CLIENTS, DURATION_S, REPLACE_AT_S = 20, 60, 5
MAX_DURATION_S, AFTER_REPLACEMENT_S = 240, 15


def until(condition, limit_s=180):
    """The first true value of a function."""
    end_s = time.monotonic() + limit_s
    while not (value := condition()):
        if time.monotonic() > end_s:
            raise TimeoutError(f"{condition} did not come true in {limit_s} s")
        time.sleep(0.1)
    return value


@contextmanager
def serving(*arguments):
    """`gnssmet serve` on a free port of loopback; gives a client that has its `process`."""
    command = [sys.executable, "-m", "gnssmet", "serve", "--host", "127.0.0.1", "--port", "0"]
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder) / "log").open("w") as file:
        process = subprocess.Popen([*command, *map(str, arguments)], stderr=file)

        def address():
            assert process.poll() is None, log.read_text()
            return re.search(r"Serving at (\S+)\n", log.read_text())

        try:
            with httpx.Client(base_url=until(address)[1], timeout=60, trust_env=False) as client:
                client.process, client.log = process, log
                yield client
        finally:
            process.terminate()
            process.wait()


def memory_mb(process):
    """Of a process and its workers, and how many processes those are."""
    family, total = [psutil.Process(process.pid)], 0
    family += family[0].children(recursive=True)
    for member in family:
        with suppress(psutil.Error):
            total += member.memory_info().rss
    return total / 2**20, len(family)


async def client(port, seed, run, done, answers):
    """Plain sockets, since a library's client would take more CPU than the service."""
    random, places = np.random.default_rng(seed), run.stations[["lat_deg", "lon_deg"]].to_numpy()
    summary = run.record["summary"]
    minutes = pd.date_range(summary["start"], summary["end"], freq="min")[-1440:]
    minutes = [minute.isoformat() for minute in minutes]
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    while not done.is_set():
        start_s = time.monotonic()
        lat_deg, lon_deg = places[random.integers(len(places), size=3)].mean(axis=0)
        point = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": 300}
        body = json.dumps({"points": [point | {"time": minutes[random.integers(len(minutes))]}]})
        head = "POST /v1/sample HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json"
        writer.write(f"{head}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
        head = await reader.readuntil(b"\r\n\r\n")
        answer = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        version = json.loads(answer).get("version")
        answers.append((time.monotonic() - start_s, int(head.split()[1]), version))
    writer.close()


async def load(service, run, replace):
    answers, memory, done, start_s = [], [], asyncio.Event(), time.monotonic()
    port = service.base_url.port
    clients = asyncio.gather(*(client(port, n, run, done, answers) for n in range(CLIENTS)))
    asyncio.get_running_loop().call_later(REPLACE_AT_S, replace)
    end_s = DURATION_S
    while (elapsed_s := time.monotonic() - start_s) < min(end_s, MAX_DURATION_S):
        memory.append(memory_mb(service.process))
        if answers and answers[-1][2] == answers[0][2]:
            end_s = max(end_s, elapsed_s + AFTER_REPLACEMENT_S)
        await asyncio.sleep(1)
    done.set()
    await clients
    return answers, memory, elapsed_s


def main():
    network = sys.argv[1] if sys.argv[1:] else DATA / "networks/hungary-2024-039-041"
    settings = {"map.grid_km": 10} | ({} if sys.argv[1:] else {"time.start": "2024-02-10"})
    with tempfile.TemporaryDirectory() as scratch:
        folder, jobs = Path(scratch) / "run", []
        run = gnssmet.run(network, folder, settings=settings, pictures=False)
        remap = [sys.executable, "-m", "gnssmet", "map", folder, "--no-pictures"]
        remap += ["--set", "map.grid_km=20", "--set", "map.frame_min=180"]

        def replace():
            jobs.append(subprocess.Popen(remap, stdout=subprocess.PIPE, stderr=subprocess.STDOUT))

        with serving(folder) as service:
            time.sleep(30)  # a service that has been idle has fitted its last day
            answers, memory, elapsed_s = asyncio.run(load(service, run, replace))
        jobs[0].communicate()
    latency_s, status, version = zip(*answers, strict=True)
    report("Duration", elapsed_s, "s")
    report("Samples a second", len(answers) / elapsed_s)
    report("Median latency", 1000 * np.median(latency_s), "ms")
    report("95th percentile", 1000 * np.percentile(latency_s, 95), "ms", at_most=100)
    report("Errors", sum(code != 200 for code in status))
    report("Versions of the run that answered", len(set(version)), at_least=2)
    settled_mb = [mb for mb, processes in memory if processes == 2]
    report("Memory at the start", settled_mb[0], "MB")
    report("Memory with two runs open", max(mb for mb, _ in memory), "MB")
    report("Memory at the end", memory[-1][0], "MB", at_most=round(1.15 * settled_mb[0]))


if __name__ == "__main__":
    main()
