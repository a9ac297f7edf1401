"""What the estimators share: a sample is a recording, and recordings run in parallel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from os import PathLike, fspath
from typing import Generic, Self, TypeAlias, TypeVar, cast

import numpy as np
from joblib import Memory, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_memory

from skwind._audio.recording_list import with_index_of
from skwind._audio.recordings import check_recordings
from skwind._validation.parameters import check_channel, check_number, is_auto
from skwind._validation.types import Calls, Recordings, Seed, StrPath

Item = TypeVar("Item")
Result = TypeVar("Result")
Value = TypeVar("Value")
#: A ``memory`` parameter: a folder to cache in, a cache, or None for no cache.
Cache: TypeAlias = StrPath | Memory | None


def map_recordings(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> list[Result]:
    """Apply ``function`` to each item, on the backend and the number of jobs that joblib gives.

    The kernels release the GIL, so threads will do.
    """
    workers = min(len(items), effective_n_jobs(n_jobs))
    if workers <= 1:
        return with_index_of(items, map(function, items))

    backend, _ = get_active_backend(prefer="threads")
    if not getattr(backend, "uses_threads", False):
        tasks = map(delayed(function), items)
        return with_index_of(items, Parallel(n_jobs)(tasks))

    # joblib's own threads are polled every 10 ms, which is longer than most steps take.
    with ThreadPoolExecutor(workers) as pool:
        return with_index_of(items, pool.map(function, items))


class InUse(Generic[Value]):
    """A fitted attribute, such as ``penalty_``, that always holds the value that ``predict`` uses.

    A parameter takes effect as soon as it is set, without another ``fit``. So the attribute follows
    its parameter, and gives the value that ``fit`` stored only while that parameter is "auto".

    The stored value lies in the estimator's ``__dict__``, as a plain attribute's would, which is
    where `check_is_fitted`, pickle and `skwind.io.save_model` look for it.

    Parameters
    ----------
    from_parameters : callable
        It takes the estimator, and gives the value if the parameter is not "auto".
    """

    def __init__(self, from_parameters: Callable[[BaseEstimator], Value]) -> None:
        self.from_parameters = from_parameters

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self.parameter = name.removesuffix("_")

    def __set__(self, estimator: BaseEstimator, value: Value) -> None:
        vars(estimator)[self.name] = value

    def __get__(self, estimator: BaseEstimator | None, owner: type | None = None) -> Value:
        if estimator is None:  # It is asked of the class, as help() does.
            return cast(Value, self)
        if self.name not in vars(estimator):
            raise AttributeError(f"{self.name} exists only in a fitted estimator: call fit first.")
        if is_auto(getattr(estimator, self.parameter, None)):
            return vars(estimator)[self.name]
        return self.from_parameters(estimator)


def open_memory(memory: StrPath | Memory) -> Memory:
    """The cache that a ``memory`` parameter names."""
    if isinstance(memory, PathLike):  # scikit-learn takes a folder only as a string.
        memory = fspath(memory)
    return check_memory(memory)


def make_generator(random_state: Seed) -> np.random.Generator:
    """numpy's faster kind of generator, seeded from a scikit-learn ``random_state``."""
    seed = check_random_state(random_state).randint(2**31)
    return np.random.default_rng(seed)


class RecordingTransformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A step that gives one object per recording, not a table.

    It lets ``set_output`` and ``get_feature_names_out`` pass through, so that a Pipeline that ends
    in a table can use them.
    """

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(auto_wrap_output_keys=None, **kwargs)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    def set_output(self, *, transform: str | None = None) -> Self:
        """Change nothing: the output is always a list, with an item per recording."""
        return self

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> np.ndarray:
        """Name the one thing that this step gives per recording."""
        return np.array(["recording"], dtype=object)


class SoundTransformer(RecordingTransformer, ABC):
    """A step that takes sound."""

    sample_rate: float
    channel: int | None
    n_jobs: int | None

    @abstractmethod
    def _true_window(self) -> float:
        """Check the subclass's parameters, and give the window that they allow, in seconds."""

    def fit(self, X: Recordings, y: Calls | None = None) -> Self:
        """Check the parameters and X. Nothing is learnt, and no file is read.

        Parameters
        ----------
        X : list, Series or array of recordings
            Each is a path, a 1-D array at ``sample_rate``, or an ``(array, rate)`` pair.
        y : None
            It is ignored, and is there so that a Pipeline can pass it.
        """
        check_number("sample_rate", self.sample_rate, hint=", in Hz")
        check_channel(self.channel)
        window = self._true_window()
        for recording in check_recordings(X):
            recording.check(self.channel)
        self.window_ = window
        return self
