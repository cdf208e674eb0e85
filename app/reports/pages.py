"""HTML pages. Everything in them is escaped, and the browser is told to load nothing from elsewhere."""

from pathlib import Path

import jinja2
from starlette.responses import HTMLResponse

from saltus.version import ENGINE_VERSION
from workers.settings import Settings

STATIC_DIR = Path(__file__).parent / "static"

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("app.reports"), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.globals["WORDY"] = ("terms", "why", "because")  # the columns of sentences, which wrap and are set left
_CONTENT_SECURITY_POLICY = (
    "default-src 'self'",
    "style-src 'self' 'unsafe-inline'",  # Plotly writes its own styles
    "img-src data: blob:",
    "frame-ancestors 'none'",
)
_HEADERS = {"Content-Security-Policy": "; ".join(_CONTENT_SECURITY_POLICY), "Cache-Control": "no-store"}


def render_page(template: str, settings: Settings, status: int = 200, **variables: object) -> HTMLResponse:
    """Returns the page that `templates/<template>.html` makes of these variables."""
    page = _TEMPLATES.get_template(f"{template}.html")
    html = page.render(version=ENGINE_VERSION, prefix=settings.path_prefix, **variables)
    return HTMLResponse(html, status, _HEADERS)
