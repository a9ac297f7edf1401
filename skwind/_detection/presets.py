"""The whole detection pipeline, ready made."""

from sklearn.pipeline import Pipeline, make_pipeline

from skwind._bands.wavelet import WaveletPacketTransformer
from skwind._detection.changepoint_detector import DEFAULT_PENALTY, ChangepointDetector
from skwind._estimator.base import Cache
from skwind._noise.base import Target
from skwind._noise.regressor import NoiseFloorRegressor
from skwind._noise.subtractor import LogSpectralSubtractor
from skwind._validation.parameters import check_number, check_option

_TOP_OF_WIND = 6000.0  # Hz: the paper fits its floor below this, where wind is most prominent


def make_detector(
    target: Target,
    *,
    sample_rate: float = 16000,
    window: float = 0.1,
    max_duration: float | str = 2.0,
    penalty: float | str = DEFAULT_PENALTY,
    preset: str = "robust",
    memory: Cache = None,
    n_jobs: int | None = None,
) -> Pipeline:
    """Build the four steps that find calls in wind, as a plain Pipeline.

    Parameters
    ----------
    target : (low, high), Node, int, list of these, or "auto"
        Where the call lies, as for `NoiseFloorRegressor`. A tuple is in Hz.
    sample_rate : float, default=16000
        The rate of the analysis, in Hz. The bands are ``sample_rate / 64`` wide.
    window : float, default=0.1
        The length of the windows in which energy is measured, in seconds.
    max_duration : float or "auto", default=2.0
        The longest call, in seconds. "auto" learns it from y.
    penalty : float or "auto", default=10.0
        The evidence that an event needs, so a larger penalty gives fewer events. "auto" learns it
        from y. The paper's preset needs it tuned for each species.
    preset : {"robust", "paper"}, default="robust"
        "robust" is the estimators' defaults. "paper" is the published method: the classical Meyer
        tree, a cubic 0.2-quantile floor through the bands below 6 kHz less the outermost two,
        ratios clipped at 1, and an uncalibrated search of each item of the target.
    memory : str, path, joblib.Memory or None, default=None
        A folder in which to cache the wavelet step, for a search.
    n_jobs : int or None, default=None
        How many recordings each step works on at once.

    Returns
    -------
    Pipeline
        Its steps are `WaveletPacketTransformer`, `NoiseFloorRegressor`, `LogSpectralSubtractor` and
        `ChangepointDetector`. It is not yet fitted.

    Examples
    --------
    >>> from skwind import make_detector
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(2, random_state=0)
    >>> detector = make_detector((1500, 2250)).fit(X)
    >>> bool(detector.score(X, y) > 0.8)
    True
    """
    bands = WaveletPacketTransformer(sample_rate, window, memory=memory, n_jobs=n_jobs)
    floor = NoiseFloorRegressor(target, n_jobs=n_jobs)
    subtractor = LogSpectralSubtractor(n_jobs=n_jobs)
    detector = ChangepointDetector(max_duration, penalty, n_jobs=n_jobs)
    if check_option("preset", preset, ("robust", "paper")) == "paper":
        nyquist = check_number("sample_rate", sample_rate, hint=", in Hz") / 2
        band_width = nyquist / 2**bands.level
        # The outermost bands are shaped by the recorder's own filters.
        fit_range = (band_width, min(_TOP_OF_WIND, nyquist - band_width))
        bands.set_params(sharp=False)
        floor.set_params(degree=3, tau=0.2, fit_range=fit_range, locality=None)
        subtractor.set_params(clip=True)
        detector.set_params(calibrate=False, pooling="separate", max_gap=0.0)
    return make_pipeline(bands, floor, subtractor, detector)
