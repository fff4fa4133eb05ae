"""The pages for people with a browser, and what their scripts ask for. None is in the OpenAPI document."""

import json
from pathlib import Path
from typing import Any

import jinja2
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import HTMLResponse

from sweep.job import list_examples
from sweep.service.admission import Admission
from sweep.service.files import file_under
from sweep.service.jobs import Queue
from sweep.service.limits import Limits, Refusal
from sweep.service.routes import readable
from sweep.service.status import SUMMARY, Status

STATIC = Path(__file__).resolve().parent / "static"


def page_routes(
    api: FastAPI, queue: Queue, admission: Admission, limits: Limits, has_token: bool
) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("sweep.service", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    examples = list_examples()

    def page(name: str, status: int = 200, root: str = "./", **values: Any) -> Response:
        """Links are relative to `root`, so that a proxy may serve the pages under any path."""
        return HTMLResponse(pages.get_template(name).render(limits=limits, root=root, **values), status)

    @readable(router, "/")
    async def front_page(request: Request) -> Response:
        return page("front.html", jobs=queue.listed(), examples=examples, url=request.base_url)

    @readable(router, "/docs")
    async def docs_page() -> Response:
        return page("docs.html", api=api.openapi())

    @readable(router, "/jobs/{id}/page")
    async def job_page(id: str, request: Request) -> Response:
        try:
            job = queue.find(id)
        except Refusal:
            return page("gone.html", 404, "../../")
        ahead = sum(other.is_active and other.submitted < job.submitted for other in queue.listed())
        values: dict[str, Any] = {"ahead": ahead, "url": request.base_url, "has_token": has_token}
        return page("job.html", root="../../", job=job, summary=_summary(queue, job), **values)

    @readable(router, "/static/{name}")
    def read_static(name: str) -> Response:
        return file_under(STATIC, name)

    @router.post("/form")
    async def review_form(request: Request) -> dict[str, Any]:
        return await admission.review(request)

    return router


def _summary(queue: Queue, job: Status) -> dict[str, Any] | None:
    try:
        return json.loads((queue.folder / job.id / SUMMARY).read_bytes()) if SUMMARY in job.outputs else None
    except (OSError, ValueError):  # the page still has the job's links, and its button to delete it
        return None
