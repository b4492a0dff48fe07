"""The routes."""

import asyncio
import base64
import gzip
import hashlib
import json
import logging
import re
from importlib.resources import files
from typing import Annotated, Any

from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse

from gnssmet import InputError, __version__
from gnssmet.api.serve.holdings import Holdings, without_folders
from gnssmet.api.serve.page import render_page
from gnssmet.api.serve.runs import ServedRun, parts
from gnssmet.api.serve.tables import Answer, Rows, model_delays, to_csv, uploaded_points
from gnssmet.api.serve.worker import WorkerError
from gnssmet.service import guard
from gnssmet.service.schemas import (
    DelayQuery,
    Latitude,
    Longitude,
    Refusal,
    SampleRequest,
    Table,
    TableFormat,
    Time,
    TraceRequest,
)

MAX_FAULTS_NAMED = 5

_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": Refusal, "description": meaning}
    for status, meaning in {
        400: "The body cannot be decoded.",
        401: "The token is missing or wrong.",
        404: "There is no such thing.",
        413: f"The body has over {guard.MAX_BODY_BYTES:,} bytes.",
        422: "The request cannot be used, or has too many points.",
        429: f"{guard.MAX_REQUESTS} requests, or {guard.MAX_HEAVY} heavy ones, are under way.",
    }.items()
}
_TABLE: dict[int | str, dict[str, Any]] = {200: {"model": Table, "content": {"text/csv": {}}}}
_TEXT_BODY = {"required": True, "content": {"text/plain": {"schema": {"type": "string"}}}}

log = logging.getLogger("gnssmet.serve")


def create_app(holdings: Holdings, token: str | None, local_only: bool) -> FastAPI:
    """FastAPI's own pages of documentation are off, since they load scripts from other hosts."""
    app = FastAPI(
        title="gnssmet",
        summary="Water vapour and tropospheric delays from GNSS, soundings and weather models.",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        responses=_REFUSALS,
        exception_handlers=dict.fromkeys(
            (InputError, RequestValidationError, WorkerError), _refuse
        ),
    )
    app.add_middleware(guard.Guard, token=token, local_only=local_only)
    heavy = guard.Slots(guard.MAX_HEAVY, "heavy requests")
    html, policy = _page()

    @app.get("/", response_class=HTMLResponse)
    async def page() -> Response:
        """The page."""
        return HTMLResponse(html, headers={"Content-Security-Policy": policy})

    @app.get("/health", responses={503: {"description": "Nothing can be served yet."}})
    async def health(request: Request) -> Response:
        """Readiness, the age of the newest map, what is served, and any failed update."""
        state = holdings.health()
        if not request.scope["admitted"]:
            state = {key: state[key] for key in ("status", "ready")}
        return _json(state, 200 if state["ready"] else 503)

    @app.post("/v1/sample", responses=_TABLE)
    async def sample(asked: SampleRequest, format: TableFormat = "json") -> Response:
        """IPW, its sigma and the zenith delays of a run, at given places and times."""
        points = [point.model_dump(exclude_none=True) for point in asked.points]
        groups = list(parts(points))
        with holdings.run(asked.run) as run:
            if len(groups) == 1:
                answer = await _sampled(run, points, groups)
            else:
                with heavy.taken():
                    answer = await _sampled(run, points, groups)
        return _table(answer, format, version=run.about["version"])

    @app.post("/v1/trace", responses=_TABLE)
    async def trace(asked: TraceRequest, format: TableFormat = "json") -> Response:
        """Ray-traced delays from the model or the nearest sounding, beside two models' delays."""
        points = [
            point.model_dump() | {"station": point.station or str(number)}
            for number, point in enumerate(asked.points, 1)
        ]
        ray = asked.source, asked.elevation_deg, asked.azimuth_deg
        with heavy.taken():
            return _table(await run_in_threadpool(holdings.trace, points, *ray), format)

    @app.get("/v1/delay", responses=_TABLE)
    def delay(asked: Annotated[DelayQuery, Query()]) -> Response:
        """One model's zenith and slant delays."""
        answer = model_delays(
            *(asked.model, asked.lat, asked.lon, asked.height, asked.date, asked.elevation),
            pressure_hpa=asked.pressure,
            temperature_k=asked.temperature,
            humidity_pct=asked.humidity,
            vapour_hpa=asked.vapour,
        )
        return _table(answer, asked.format)

    @app.post("/v1/points", responses=_TABLE, openapi_extra={"requestBody": _TEXT_BODY})
    async def points(request: Request) -> Response:
        """The points of a table in any layout that the commands read, for sample and trace."""
        with heavy.taken():
            answer = await run_in_threadpool(uploaded_points, await request.body())
        if len(answer[0]) > guard.MAX_SAMPLE_POINTS:
            raise InputError(f"The table has over {guard.MAX_SAMPLE_POINTS:,} points", "Split it.")
        return _table(answer, "json")

    @app.get("/page/run", include_in_schema=False)
    def run_data(request: Request, name: str | None = None) -> Response:
        with holdings.run(name) as run:
            packed = "gzip" in request.headers.get("accept-encoding", "")
            headers = {"Cache-Control": "no-store"} | (
                {"Content-Encoding": "gzip"} if packed else {}
            )
            content = run.page_data if packed else gzip.decompress(run.page_data)
        return Response(content, headers=headers, media_type="application/json")

    @app.get("/page/spot", include_in_schema=False)
    async def spot(name: str, lat_deg: Latitude, lon_deg: Longitude, time: Time) -> Response:
        with holdings.run(name) as run:
            return _table(await asyncio.wrap_future(run.on_surface(lat_deg, lon_deg, time)), "json")

    @app.get("/page/model/{subject}.png", include_in_schema=False)
    async def model_map(subject: str) -> Response:
        if not (maps := holdings.maps) or subject not in maps.pictures:
            raise HTTPException(404, "There is no such map of a weather model.")
        return Response(maps.pictures[subject], media_type="image/png")

    return app


async def _sampled(run: ServedRun, points: Rows, groups: list[list[int]]) -> Answer:
    rows: dict[int, dict[str, Any]] = {}
    warnings: list[str] = []
    for group in groups:
        found, said = await asyncio.wrap_future(run.sample([points[n] for n in group]))
        warnings += [text for text in said if text not in warnings]
        rows.update(zip(group, found, strict=True))
    return [rows[number] for number in range(len(points))], warnings


def _table(answer: Answer, format: TableFormat, **more: str) -> Response:
    rows, warnings = answer
    if format == "csv":
        return Response(to_csv(rows), media_type="text/csv")
    return _json({"rows": rows, "warnings": [without_folders(w) for w in warnings], **more})


def _json(content: object, status: int = 200) -> Response:
    # In ASCII, so that any text can be given back, even half a surrogate pair.
    text = json.dumps(content, allow_nan=False)
    return Response(text, status, {"Cache-Control": "no-store"}, "application/json")


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, WorkerError):
        log.error("Error: %s", error)
        return _json({"detail": "The service failed; its log says why."}, 500)
    if isinstance(error, RequestValidationError):
        faults = (
            f"{'.'.join(map(str, fault['loc'][1:])) or 'body'}: "
            f"{fault['msg'].removeprefix('Value error, ')}."
            for fault in error.errors()[:MAX_FAULTS_NAMED]
        )
        return _json({"detail": " ".join(faults)}, 422)
    return _json({"detail": without_folders(str(error))}, 422)


def _page() -> tuple[str, str]:
    """Its text, and a policy that allows its own scripts and requests to this host only."""
    own = {
        file.name: file.read_text("utf-8")
        for file in (files(__package__) / "assets").iterdir()
        if file.is_file()
    }
    html = render_page(own["page.html"], own=own, version=__version__, guard=guard)
    digests = (
        base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        for script in re.findall(r"<script>(.*?)</script>", html, re.DOTALL)
    )
    scripts = " ".join(f"'sha256-{digest}'" for digest in digests)
    return html, (
        f"default-src 'none'; script-src {scripts}; style-src 'unsafe-inline'; connect-src 'self'; "
        "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
