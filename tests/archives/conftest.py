"""An archive on loopback. No test in this folder can reach anything else."""

import gzip
import json
import os
import socket
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gnssmet.api.fetch import fetch
from gnssmet.archives import client
from gnssmet.archives.settings import FetchSettings
from gnssmet.archives.store import cache_folder
from gnssmet.config.network import configure
from gnssmet.inputs import fetching
from tests.simulated import campaign

HOST = "127.0.0.1"
ADDRESS_KEYS = [key for key, f in FetchSettings.model_fields.items() if "://" in str(f.default)]
LAYOUT = {
    "daily_observations": ["daily/{station}_{yyyy}{doy}.rnx.gz", "daily/{site}{doy}0.{yy}o.{gz,Z}"],
    "hourly_observations": ["hourly/{station}_{yyyy}{doy}{hh}.rnx"],
    "final_orbits": ["a/final{week}{dow}.sp3", "b/final{week}{dow}.sp3"],
    "final_clocks": ["a/final{week}{dow}.clk", "b/final{week}{dow}.clk"],
    "rapid_orbits": ["rapid{week}{dow}.sp3"],
    "rapid_clocks": ["rapid{week}{dow}.clk"],
    "ultra_rapid_orbits": ["ultra{doy}{hh}.sp3"],
    "antennas": ["{frame}.atx"],
}
STATIONS = ["FREU00SIM", "KARL00SIM", "STUT00SIM"]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path[1:].partition("?")[0]
        self.server.asked.append(name)
        self.server.headers.append(self.headers)
        answer = self.server.files.get(name, 404)
        if isinstance(answer, list):  # answers in turn; the last one stays
            answer = answer.pop(0) if len(answer) > 1 else answer[0]
        if callable(answer):
            answer(self)
        elif isinstance(answer, int):
            self.send(answer)
        else:
            self.send(200, answer)

    def do_POST(self):
        self.server.posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.do_GET()

    def send(self, status, body=b"", headers=None):
        self.send_response(status)
        for key, value in ({"Content-Length": len(body)} | (headers or {})).items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Archive(ThreadingHTTPServer):
    """Holds a simulated 12 July 2024: day 194, the fifth of GPS week 2322."""

    def __init__(self, folder):
        super().__init__((HOST, 0), Handler)
        self.url, self.asked, self.pauses_s = f"http://{HOST}:{self.server_port}", [], []
        self.folder, self.now = folder, datetime(2024, 8, 1)
        self.headers, self.posted, self.mirror = [], [], {"fetch.mirror": self.url}
        products = campaign(clock_files=True).folder / "products"
        self.orbits, self.clocks, self.antennas = (
            next(products.glob(pattern)).read_bytes() for pattern in ("*.SP3", "*.CLK", "*.atx")
        )
        self.files = {"a/final23225.sp3": self.orbits, "a/final23225.clk": self.clocks}
        self.files["igs20.atx"] = self.antennas
        for path in campaign(clock_files=True).folder.glob("observations/*"):
            self.files[f"daily/{path.name[:9]}_2024194.rnx.gz"] = gzip.compress(
                path.read_bytes(), 1
            )
        folder.mkdir()
        (folder / "network.toml").write_text(
            f"[time]\nstart = 2024-07-12\nend = 2024-07-13\n[fetch]\nstations = {STATIONS}\n"
            + "".join(f"{key} = {urls}\n" for key, urls in self.addresses().items())
        )

    def addresses(self, layout=LAYOUT):
        """A value for every setting that has a default address, also for those added later."""
        return {key: [f"{self.url}/{path}" for path in layout.get(key, [])] for key in ADDRESS_KEYS}

    def fetch(self, network=None, layout=None, **settings):
        self.asked.clear()
        own = self.addresses(LAYOUT | (layout or {})) | settings
        return fetch(network or self.folder, settings={"fetch": own})

    def held(self, pattern="*"):
        """The names of the downloaded files, hidden ones included."""
        found = (*(self.folder / "fetched").rglob(pattern), *cache_folder().rglob(pattern))
        return sorted(p.name for p in found if p.is_file() and p.parent.name != ".networks")

    def used(self, *kinds):
        """The names of the files that a run without `fetch` would read."""
        with fetching.supplied(configure(self.folder), False) as inputs:
            return sorted(file.source.name for file in inputs.of_kind(*kinds))


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    server = Archive(tmp_path / "my network")
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "*")  # or macOS and Windows would supply the system's proxy
    look_up = socket.getaddrinfo

    def only_ours(host, port, *more, **options):
        if (host, port) != (HOST, server.server_port):
            pytest.fail(f"a test tried to reach {host}:{port}")
        return look_up(host, port, *more, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_ours)
    monkeypatch.setattr(fetching, "_now", lambda: server.now)
    monkeypatch.setattr(client, "sleep", server.pauses_s.append)
    monkeypatch.setattr(client, "_missed", {})
    monkeypatch.chdir(tmp_path)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()
