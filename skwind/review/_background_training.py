"""Learning in the background, so that the reviewer can go on meanwhile."""

import threading
import traceback

from skwind._validation.option_names import reword
from skwind.review._review import Review


class _StoppedError(Exception):
    """The reviewer has asked for the work to end."""


class BackgroundTraining:
    """Runs `Review.learn` on a thread, one call at a time, and says how far it has come."""

    def __init__(self, review: Review) -> None:
        self._review = review
        self._starting = threading.Lock()
        self._stop = threading.Event()
        self._number = 0
        self.state: dict[str, object] = {"number": self._number, "running": False}

    def start(self, labels: list[str]) -> int:
        """Begin to learn, and give the number by which ``state`` names this training."""
        with self._starting:
            if self.state["running"]:
                raise ValueError("a recogniser is being trained already; wait for it, or stop it")
            self._stop.clear()
            self._number += 1
            self._report("Starting", 0, 1)
            threading.Thread(target=self._learn, args=(labels,), daemon=True).start()
            return self._number

    def stop(self) -> None:
        """End the work after its present fit or recording."""
        self._stop.set()

    def _learn(self, labels: list[str]) -> None:
        outcome: dict[str, object] = {}
        try:
            _, summary = self._review.learn(label=labels, progress=self._report)
            outcome = {"skipped": summary["skipped"]}
        except _StoppedError:
            outcome = {"stopped": True}
        except (ValueError, OSError) as error:
            outcome = {"error": reword(str(error))}
        except Exception as error:  # The page would otherwise wait for ever.
            traceback.print_exc()
            outcome = {"error": f"{error!r}; the terminal has the details"}
        self.state = {"number": self._number, "running": False, **outcome}

    def _report(self, task: str, done: int, total: int) -> None:
        if self._stop.is_set():
            raise _StoppedError
        progress = {"task": task, "done": done, "total": total}
        self.state = {"number": self._number, "running": True, **progress}
