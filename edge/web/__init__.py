"""The live page, `/api/status` and `/metrics`. Their libraries are loaded only if they are used."""

from typing import TYPE_CHECKING

from drivers.errors import require

if TYPE_CHECKING:
    from edge.config.schema import Config
    from edge.service.publishing import Latest, Publisher
    from edge.store.log import Log

__all__ = ["live_page", "require_libraries"]


def require_libraries() -> None:
    """Raises InputError, naming the install command, if the page cannot be served here."""
    for module in ("jinja2", "prometheus_client", "waitress"):
        require(module, "web")


def live_page(config: "Config", log: "Log", latest: "Latest") -> "Publisher":
    """The `page` of a `Service`. It listens as soon as the loop has first reported."""
    require_libraries()
    from edge.web.publisher import WebPublisher

    return WebPublisher(config, log, latest)
