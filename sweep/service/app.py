"""The web application: the routes, the pages and the guard round them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response

import sweep
from sweep.service.admission import Admission
from sweep.service.browser import page_routes
from sweep.service.guard import Guard, refused
from sweep.service.jobs import Queue
from sweep.service.limits import Limits, Refusal
from sweep.service.routes import job_routes

DESCRIPTION = (
    "Runs basin and regime maps, one job at a time. If the service has a token, every request needs the "
    "header `Authorization: Bearer TOKEN`, or the token as the password of basic authentication."
)
TOKEN_SCHEMES = {name: {"type": "http", "scheme": name} for name in ("bearer", "basic")}


def create_app(queue: Queue, limits: Limits, token: str | None) -> Guard:
    admission = Admission(limits)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        await admission.prepare()
        serving = asyncio.create_task(queue.serve())
        yield
        serving.cancel()
        await asyncio.wait([serving])
        await admission.close()

    app = FastAPI(
        title="omega-sweep",
        version=sweep.__version__,
        description=DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,  # FastAPI's own pages load their scripts from another host
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.include_router(job_routes(queue, admission, limits))
    app.include_router(page_routes(app, queue, admission, limits, bool(token)))

    @app.exception_handler(Refusal)
    async def refuse(request: Request, refusal: Refusal) -> Response:
        return refused(refusal)

    document = app.openapi()
    document["components"]["securitySchemes"] = TOKEN_SCHEMES
    document["security"] = [{name: []} for name in TOKEN_SCHEMES] if token else []
    return Guard(app, token=token)
