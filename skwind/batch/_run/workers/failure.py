"""The result of an item whose work raised an error, or whose worker died."""

from collections.abc import Callable
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Failure(str):
    """Why an item gave no result, in words for the user."""

    def without_path(self, path: str) -> str:
        """The cause, for a message that names the file already."""
        return self.removeprefix(path).lstrip(": ")


DIED = Failure("its worker died on each try; it may have run out of memory, so try fewer jobs")


def attempt(function: Callable[[Item], Result], item: Item) -> Result | Failure:
    """``function(item)``, or a Failure if that raises an error."""
    try:
        return function(item)
    except (ValueError, OSError) as error:
        return Failure(error)
    except Exception as error:
        # This one was not written for the user, so its kind is part of the message.
        return Failure(f"{type(error).__name__}: {error}")
