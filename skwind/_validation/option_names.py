"""Let a command's messages name its own options, where the library names its parameters."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_FOR_PYTHON = re.compile(r" In Python, .*", re.DOTALL)
_options: dict[str, str] = {}


@contextmanager
def naming_options(options: Mapping[str, str]) -> Iterator[None]:
    """Within this block, `reword` puts these options, such as "--jobs", for their parameters."""
    _options.update(options)
    try:
        yield
    finally:
        _options.clear()


def reword(message: str) -> str:
    """The message for the running command, without any closing advice for Python."""
    if not _options:
        return message
    message = _FOR_PYTHON.sub("", message)
    for parameter, option in _options.items():
        # A parameter that is also a plain word is meant only where a value follows it.
        after = r"(=|(?![\w/\\]|\.\w))" if "_" in parameter else r"(=| (?=\(\d))"
        # Within a file's name or a quoted value, it is the user's own text.
        pattern = rf"(?<![\w/\\.'\"-]){parameter}{after}"
        message = re.sub(f"{pattern}(?<=[= ])", f"{option} ", message)
        message = re.sub(pattern, option, message)
    return message
