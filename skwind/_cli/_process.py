"""Set up the command's own process, before the numerical libraries are imported."""

import atexit
import gc
import logging
import os

from skwind._runtime.threads import ONE_THREAD

# The collector looks for garbage after this many new objects, and not after the usual few hundred.
# The imports make a million that are all kept, so that spares them a tenth of their time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def prepare_process(*, has_workers: bool) -> None:
    """Make start-up and exit quick, and show the library's notices, such as that it compiles."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # It would otherwise go through them all once more.

    if has_workers:
        # The workers fill the cores. And a process without threads can be copied to make them.
        os.environ.update(ONE_THREAD)

    notices = logging.getLogger("skwind")
    notices.addHandler(logging.StreamHandler())
    notices.setLevel(logging.INFO)
