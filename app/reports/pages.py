"""HTML pages. Everything in them is escaped, and the browser is told to load nothing from elsewhere."""

from pathlib import Path
from typing import Any

import jinja2
from starlette.responses import HTMLResponse

from saltus.version import ENGINE_VERSION

STATIC = Path(__file__).parent / "static"

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("app.reports"), autoescape=True, undefined=jinja2.StrictUndefined
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}


def page(name: str, status: int = 200, **values: Any) -> HTMLResponse:
    return HTMLResponse(
        _TEMPLATES.get_template(f"{name}.html").render(version=ENGINE_VERSION, **values), status, _HEADERS
    )
