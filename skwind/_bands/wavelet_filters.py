"""Frequency responses of the filter pairs that split a band in two."""

import numpy as np
import pywt

MEYER = "meyer"
# The Meyer filters are infinitely long; this many coefficients away, their tails are below float32
# noise.
_MEYER_REACH = 64


def reach(wavelet: str) -> int:
    """How many coefficients, at any level, a sample can influence on either side."""
    if wavelet == MEYER:
        return _MEYER_REACH
    if wavelet not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(wavelet).orthogonal:
        raise ValueError(
            f"wavelet={wavelet!r} is not an orthogonal wavelet. Use 'meyer', or a PyWavelets name "
            "from the haar, db, sym, coif or dmey families, such as 'sym8'."
        )
    return pywt.Wavelet(wavelet).dec_len + 2


def responses(wavelet: str, size: int, narrowing: float) -> np.ndarray:
    """The low-pass and high-pass responses at the ``size`` frequencies of a DFT, as two rows.

    PyWavelets' filters get the phase of its "periodization" mode. The Meyer pair comes from its
    definition, with its transition band multiplied by ``narrowing``; it is orthogonal at any width.
    """
    omega = 2 * np.pi * np.fft.fftfreq(size)
    if wavelet != MEYER:
        taps = np.array(pywt.Wavelet(wavelet).filter_bank[:2])
        centring = np.exp(1j * omega * (taps.shape[1] // 2))
        return np.fft.fft(taps, size) * centring

    # How far each frequency is through the transition, which is centred on half the band.
    transition_width = narrowing * np.pi / 3
    x = np.clip(0.5 + (np.abs(omega) - np.pi / 2) / transition_width, 0, 1)
    # Daubechies's polynomial goes from 0 to 1 so smoothly that the filters decay fast.
    smooth_step = x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)
    angle = np.pi / 2 * smooth_step
    low_pass = np.cos(angle)
    high_pass = np.sin(angle) * np.exp(1j * omega)  # a sample apart, so that their aliases cancel
    return np.sqrt(2) * np.array([low_pass, high_pass])
