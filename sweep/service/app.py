"""The web application: the routes, the two pages and the guard round them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import jinja2
from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse

import sweep
from sweep.service.admission import Admission
from sweep.service.guard import Guard, refused
from sweep.service.jobs import Queue
from sweep.service.limits import Limits, Refusal
from sweep.service.routes import job_routes, readable

DESCRIPTION = (
    "Runs basin and regime maps, one job at a time. If the service has a token, every request needs the "
    "header `Authorization: Bearer TOKEN`, or the token as the password of basic authentication."
)
TOKEN_SCHEMES = {name: {"type": "http", "scheme": name} for name in ("bearer", "basic")}


def create_app(queue: Queue, limits: Limits, token: str | None) -> Guard:
    admission = Admission(limits)
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("sweep.service", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )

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

    @app.exception_handler(Refusal)
    async def refuse(request: Request, refusal: Refusal) -> Response:
        return refused(refusal)

    @readable(app.router, "/", include_in_schema=False)
    async def front_page(request: Request) -> Response:
        page = pages.get_template("jobs.html")
        return HTMLResponse(
            page.render(jobs=queue.listed(), limits=limits, url=request.base_url, has_token=bool(token))
        )

    @readable(app.router, "/docs", include_in_schema=False)
    async def docs_page() -> Response:
        return HTMLResponse(pages.get_template("docs.html").render(api=app.openapi(), limits=limits))

    document = app.openapi()
    document["components"]["securitySchemes"] = TOKEN_SCHEMES
    document["security"] = [{name: []} for name in TOKEN_SCHEMES] if token else []
    return Guard(app, token=token)
