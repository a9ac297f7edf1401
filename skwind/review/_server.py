"""The local web server of the review page."""

import mimetypes
import os
import secrets
import socket
import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType
from typing import Self
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from flask import Flask, Response, jsonify, request
from werkzeug.exceptions import HTTPException
from werkzeug.serving import WSGIRequestHandler, make_server

from skwind._validation.option_names import reword
from skwind._validation.parameters import check_integer
from skwind.batch._find.audio_folder import MissingAudioError
from skwind.review._access_control import LOOPBACK, guard
from skwind.review._api import reading_routes, writing_routes
from skwind.review._background_training import BackgroundTraining
from skwind.review._review import Review

_LONGEST_REQUEST = 2**20  # bytes


class ReviewServer:
    """Serve the page of a review to this machine alone, from a thread of this process.

    It serves from when it is made until `stop`, or until the end of a ``with`` block. So in a
    notebook you can judge events on the page and read ``review.events()`` in the next cell.

    Parameters
    ----------
    review : Review
    port : int, default=0
        The port on 127.0.0.1. With 0, a free one is chosen.

    Attributes
    ----------
    url : str
        The page's address. It holds a new secret token, without which nothing is served.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pathlib.Path(folder, "night.wav").touch()
    ...     with ReviewServer(Review(folder)) as server:
    ...         server.url
    'http://127.0.0.1:.../'
    """

    def __init__(self, review: Review, port: int = 0) -> None:
        token = secrets.token_urlsafe(18)
        self._training = BackgroundTraining(review)
        app = _InLanes(make_app(review, self._training, token))
        # Werkzeug would end the whole process if the port were taken, so it gets an open socket.
        with _listen(check_integer("port", port, 0, 65535)) as listener:
            self._server = make_server(
                LOOPBACK, port, app, threaded=True, request_handler=_Quiet, fd=listener.fileno()
            )
            self.url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/{token}/"
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True)
        self._thread.start()

    def wait(self) -> None:
        """Wait until another thread calls `stop`, or until Ctrl-C."""
        while self._thread.is_alive():
            self._thread.join(0.5)  # On Windows, Ctrl-C does not end a wait that has no limit.

    def stop(self) -> None:
        """Stop serving and learning. Every verdict that the page showed as saved is on disk."""
        self._training.stop()
        self._server.shutdown()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.stop()


class _InLanes:
    """Does the work of the requests on a few lasting threads, with a lane for each kind of work.

    Each connection has a new thread, and the C library keeps a pool of freed memory for each that
    is at work. With a large run's tables, those would come to several hundred megabytes. Lanes also
    keep a verdict from waiting behind pictures, the denoiser or a count.
    """

    def __init__(self, app: WSGIApplication) -> None:
        self._app = app
        self._tables = ThreadPoolExecutor(1)
        threads = {".png": 2, ".wav": 1, ".json": 1}
        self._by_suffix = {suffix: ThreadPoolExecutor(count) for suffix, count in threads.items()}

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        lane = self._by_suffix.get(os.path.splitext(environ["PATH_INFO"])[1], self._tables)
        return lane.submit(self._app, environ, start_response).result()


class _Quiet(WSGIRequestHandler):
    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """A line for each picture would bury the address."""


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port), backlog=128)
    except OSError as error:
        raise OSError(
            f"port={port} cannot be used ({error.strerror}); choose another, or leave it out"
        ) from None


def make_app(review: Review, training: BackgroundTraining, token: str) -> Flask:
    """Everything lies below the token, so the page's own relative addresses carry it."""
    # The registry of some Windows machines calls these plain text, which a browser will not run.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app = Flask(__name__, static_url_path=f"/{token}/static")
    app.config["MAX_CONTENT_LENGTH"] = _LONGEST_REQUEST
    guard(app, token)
    app.register_blueprint(reading_routes(review, training), url_prefix=f"/{token}/api")
    app.register_blueprint(writing_routes(review, training), url_prefix=f"/{token}/api")

    @app.get(f"/{token}/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.errorhandler(ValueError)
    @app.errorhandler(OSError)
    def explain(error: Exception) -> tuple[Response, int]:
        is_missing = isinstance(error, MissingAudioError)
        return jsonify(error=reword(str(error)), audio_is_missing=is_missing), 400

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> tuple[Response, int]:
        if "/api/" in request.path:
            return jsonify(error=error.description), error.code or 500
        return Response(error.description, mimetype="text/plain"), error.code or 500

    return app
