"""Pictures of sound itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap

from skwind._validation.parameters import check_number
from skwind._validation.types import Sound
from skwind.plot._event_overlays import OneTable, check_table, draw_boxes
from skwind.plot._pixels import (
    Range,
    add_colorbar,
    check_frequencies,
    check_times,
    draw_levels,
    is_log,
    pixels,
)
from skwind.plot._pooled_stft import CheckedSound, check_sound, pooled_spectra
from skwind.plot._style import LEVEL, WIDE, get_axes, new_figure

_BINS = 256  # between 0 Hz and the top of the picture
_LONGEST_WINDOW = 0.25  # seconds. A longer frame would smear even an elephant's rumble.
_SAME_LENGTH = 0.01  # seconds. Resampling may leave two versions a few samples apart.


def spectrogram(
    recording: Sound,
    events: OneTable | None = None,
    truth: OneTable | None = None,
    *,
    sample_rate: float | None = None,
    channel: int | None = 0,
    time_range: Range | None = None,
    frequency_range: Range | None = None,
    scale: str = "linear",
    window: float | None = None,
    db_range: Range | None = None,
    cmap: str | Colormap = "gray_r",
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a recording's spectrogram, with its detections outlined and its true calls tinted.

    The sound is read in blocks, and each pixel shows the loudest moment in it, so a short call
    stays visible in an hour. For more detail, draw again with ``time_range``.

    Parameters
    ----------
    recording : path, 1-D array, or (array, rate)
        The sound to draw.
    events, truth : DataFrame or array of shape (n, 2), optional
        The detections and the true calls: ``start`` and ``end`` in seconds, and optionally ``low``
        and ``high`` in Hz and a ``label``. Given both, a detection that matches no call is marked
        as a false alarm.
    sample_rate : float or None, default=None
        The rate of a plain array, in Hz; None is 16000. Files and pairs keep their own.
    channel : int or None, default=0
        The channel to draw, counted from 0. None is the mean of all.
    time_range : (start, end), optional
        The part to draw, in seconds.
    frequency_range : (low, high), optional
        The part to draw, in Hz.
    scale : {"linear", "log"}, default="linear"
        The scale of the frequency axis.
    window : float, optional
        The length of a frame, in seconds. By default it suits the frequencies that are drawn.
    db_range : (low, high), optional
        The levels at the ends of the colour scale, in dB. By default they suit the sound.
    cmap : str or Colormap, default="gray_r"
        The colours of the levels.
    colorbar : bool, default=True
        Whether to explain those colours beside the axes.
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from skwind import make_detector, plot
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=12, random_state=0)
    >>> events = make_detector((1500, 2250)).fit_predict(X)
    >>> plot.spectrogram(X[0], events[0], y[0], frequency_range=(0, 4000)).get_ylabel()
    'Frequency (Hz)'
    """
    sound = check_sound("recording", recording, sample_rate, channel)
    events, truth = check_table("events", events), check_table("truth", truth)
    times = check_times(time_range, sound.duration)
    frequencies = check_frequencies(frequency_range, 0, sound.rate / 2)
    log = is_log(scale)
    if window is not None:
        check_number("window", window, 0, 10, hint=", in seconds, or None")
    ax = get_axes(ax, WIDE)
    mesh = draw_sound(ax, sound, times, frequencies, log, window, db_range, cmap)
    if colorbar:
        add_colorbar(mesh, ax, LEVEL)
    draw_boxes(ax, events, truth)
    return ax


def denoising(
    before: Sound,
    after: Sound,
    *,
    sample_rate: float | None = None,
    channel: int | None = 0,
    time_range: Range | None = None,
    frequency_range: Range | None = None,
    scale: str = "log",
    db_range: Range | None = None,
    cmap: str | Colormap = "gray_r",
    ax: Sequence[Axes] | np.ndarray | None = None,
) -> np.ndarray:
    """Draw a recording's spectrogram before and after denoising, on one colour scale.

    Parameters
    ----------
    before, after : path, 1-D array, or (array, rate)
        The two versions, of one length.
    sample_rate, time_range, frequency_range, cmap
        These are as for `spectrogram`.
    channel : int or None, default=0
        The channel to draw. If ``after`` is a 1-D array, this applies to ``before`` alone.
    scale : {"log", "linear"}, default="log"
        The scale of the frequency axis. Most of wind's power is low, which "log" shows best.
    db_range : (low, high), optional
        The levels at the ends of the colour scale, in dB. By default they suit ``before``.
    ax : pair of matplotlib Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    ndarray of two matplotlib Axes

    Examples
    --------
    >>> from skwind import WindDenoiser, plot
    >>> from skwind.datasets import make_survey
    >>> X, _ = make_survey(1, duration=12, snr=(15, 20), random_state=0)
    >>> top, bottom = plot.denoising(X[0], WindDenoiser().fit_transform(X)[0])
    >>> bottom.get_title(loc="left")
    'After'
    """
    noisy = check_sound("before", before, sample_rate, channel)
    mono = isinstance(after, np.ndarray) and after.ndim == 1
    denoised = check_sound("after", after, sample_rate, 0 if mono else channel)
    if abs(noisy.duration - denoised.duration) > _SAME_LENGTH:
        raise ValueError(
            f"before lasts {noisy.duration:g} s but after lasts {denoised.duration:g} s: give two "
            "versions of one recording, and the denoiser's sample_rate."
        )
    times = check_times(time_range, min(noisy.duration, denoised.duration))
    rate = min(noisy.rate, denoised.rate)
    frequencies = check_frequencies(frequency_range, 0, rate / 2)
    log = is_log(scale)
    # A level depends on the rate at which it is measured, so both are measured at one.
    noisy = replace(noisy, rate=rate)
    denoised = replace(denoised, rate=rate)

    if ax is None:
        ax = new_figure((WIDE[0], 5.5)).subplots(2, sharex=True, sharey=True)
    axes = np.ravel(np.asarray(ax))
    if len(axes) != 2 or not all(isinstance(item, Axes) for item in axes):
        raise ValueError("ax must be two Axes, for before and after: use plt.subplots(2)[1].")
    for own, sound, title in zip(axes, (noisy, denoised), ("Before", "After"), strict=True):
        mesh = draw_sound(own, sound, times, frequencies, log, None, db_range, cmap)
        db_range = mesh.get_clim()  # The second picture takes the colours of the first.
        own.set_title(title, loc="left")
    are_stacked = axes[0].get_position().y0 > axes[1].get_position().y1
    if are_stacked:
        axes[0].set_xlabel("")
    add_colorbar(mesh, axes, LEVEL)
    return axes


def draw_as_analysed(
    ax: Axes, sound: CheckedSound, sample_rate: float, times: Range, frequencies: Range
) -> None:
    """Draw a spectrogram at the rate of an analysis, so that its levels are those of the bands."""
    mesh = draw_sound(ax, replace(sound, rate=sample_rate), times, frequencies)
    add_colorbar(mesh, ax, LEVEL)


def draw_sound(
    ax: Axes,
    sound: CheckedSound,
    times: Range,
    frequencies: Range,
    log: bool = False,
    window: float | None = None,
    db_range: Range | None = None,
    cmap: str | Colormap = "gray_r",
) -> QuadMesh:
    """Draw the spectrogram of a checked sound, within checked limits."""
    low, high = frequencies
    if window is None:
        # A frame of t seconds has a bin every 1 / t Hz. A logarithmic axis spreads out the lowest.
        n_bins = 2 * _BINS if log else _BINS
        window = min(n_bins / high, _LONGEST_WINDOW)
    if log and low == 0:
        # Start at the second bin, since those below say little, but show at least a decade.
        low = min(2 / window, high / 10)
    n_columns, _ = pixels(ax)
    power, columns, edges = pooled_spectra(sound, times, window, n_columns)
    mesh = draw_levels(ax, power, columns, edges, (low, high), log, db_range, cmap)
    ax.set_xlim(times)
    return mesh
