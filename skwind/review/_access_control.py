"""Keep the review server to the person who started it.

It listens on loopback only, but any web page that they visit can make their browser send requests
there, and other people may be logged in to the same machine.
"""

import secrets

from flask import Flask, Response, abort, request

LOOPBACK = "127.0.0.1"

_LOCAL_NAMES = (LOOPBACK, "localhost")
_HEADERS = {
    # The page loads nothing from elsewhere, runs no inline script, and is never framed.
    "Content-Security-Policy": (
        "default-src 'self'; media-src 'self' blob:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # The address holds the token.
}


def guard(app: Flask, token: str) -> None:
    """Refuse every request whose path does not start with the token, or that is another site's."""

    @app.before_request
    def check_request() -> None:
        # A hostile site can point its own name at this machine, but the Host then gives it away.
        # The port may differ from ours, as it does through an SSH tunnel.
        host = request.headers.get("Host", "")
        if host.partition(":")[0] not in _LOCAL_NAMES:
            abort(403, f"This page is served only as {LOOPBACK} or localhost.")
        own_origin = f"http://{host}"
        if request.headers.get("Origin", own_origin) != own_origin:
            abort(403, "Requests from other sites are refused.")
        given = request.path.split("/")[1]
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            abort(403, "Open the whole address that 'skwind review' printed. It is new each time.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response
