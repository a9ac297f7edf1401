import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from skwind import WaveletPacketTransformer
from skwind._audio.segments import segments
from skwind._bands.wavelet_packet import packet_transform


def coefficients(tree, sound):
    pieces = segments([sound], tree.hop, tree.margin, tree.stride)
    return np.hstack([tree.forward(segment) for segment, _ in pieces])


def bands_of(sound, **options):
    return WaveletPacketTransformer(**options).fit_transform([sound])[0]


@pytest.mark.parametrize(
    ("wavelet", "level"),
    [("haar", 1), ("db4", 3), ("sym8", 5), ("db20", 5), ("coif17", 2), ("dmey", 5), ("db2", 8)],
)
def test_coefficients_and_energies_are_those_of_pywavelets(wavelet, level, rng):
    sound = rng.normal(size=2**19).astype(np.float32)
    ours = coefficients(packet_transform(wavelet, level, True), sound)
    packet = pywt.WaveletPacket(sound.astype(float), wavelet, "periodization", level)
    bands = bands_of(sound, wavelet=wavelet, level=level, window=10 * 2**level / 16000)
    inner = np.arange(150, 1850)
    for band, node in enumerate(packet.get_level(level, "freq")):
        # Ours differ only by the whole delay that is undone.
        delay = min(
            range(-60, 61), key=lambda d: abs(node.data[inner + d] - ours[band, inner]).max()
        )
        expected = node.data[inner + delay]
        np.testing.assert_allclose(ours[band, inner], expected, atol=2e-5)
        energies = (expected.reshape(-1, 10) ** 2).mean(axis=1)
        np.testing.assert_allclose(bands.energies[15:185, band], energies, rtol=1e-3)


@pytest.mark.parametrize(("wavelet", "sharp"), [("meyer", True), ("meyer", False), ("db20", True)])
def test_the_inverse_restores_the_sound_across_blocks(wavelet, sharp, rng):
    tree = packet_transform(wavelet, 5, sharp)
    sound = rng.normal(size=12 * tree.stride).astype(np.float32)
    whole = (10 * tree.stride + 2 * tree.margin) // tree.bands
    restored = tree.inverse(coefficients(tree, sound)[:, :whole])
    assert np.std(restored - sound[tree.margin :][: len(restored)]) < 1e-6


@pytest.mark.parametrize("sharp", [True, False])
def test_meyer_keeps_the_energy(sharp, rng):
    sound = np.pad(rng.normal(size=300_800), 16000)
    bands = bands_of(sound, sharp=sharp)
    assert bands.energies.sum(dtype=float) * 50 == pytest.approx(sound @ sound, rel=1e-5)


@pytest.mark.parametrize("wavelet", ["meyer", "sym8"])
def test_bands_are_in_order_of_frequency(wavelet):
    times = np.arange(8000) / 16000
    tones = [np.sin(2 * np.pi * (band + 0.5) * 250 * times) for band in range(32)]
    found = WaveletPacketTransformer(wavelet=wavelet).fit_transform(tones)
    assert [bands.energies[2].argmax() for bands in found] == list(range(32))


def test_sharp_filters_keep_a_tone_out_of_its_mirror_band():
    tone = np.sin(2 * np.pi * 3600 * np.arange(32000) / 16000)
    sharp, classical = (bands_of(tone, sharp=s).energies[10] for s in (True, False))
    assert classical[17] > 0.01 * classical[14]
    assert sharp[17] < 1e-9 * sharp[14]


@pytest.mark.parametrize("wavelet", ["meyer", "db20", "sym8", "coif5"])
def test_every_band_is_aligned_in_time(wavelet, rng):
    clicks = np.zeros((32, 16000))
    clicks[np.arange(32), 8000 + np.arange(32)] = 1
    found = WaveletPacketTransformer(window=0.002, wavelet=wavelet).fit_transform(clicks)
    energy = sum(bands.energies for bands in found)
    centres = found[0].times @ energy / energy.sum(axis=0)
    np.testing.assert_allclose(centres, 8016 / 16000, atol=0.55 * 0.002)


def test_block_edges_leave_no_trace(rng):
    sound = rng.normal(size=800_000).astype(np.float32)
    whole, later = bands_of(sound), bands_of(sound[7 * 1600 :])
    np.testing.assert_allclose(later.energies[3:-3], whole.energies[10:-3], rtol=2e-5)


@given(
    st.integers(1, 300),
    st.lists(st.integers(0, 300)),
    st.integers(1, 6),
    st.integers(0, 40),
    st.integers(1, 9),
)
def test_segments_are_slices_of_the_mirrored_signal(size, cuts, hops, margin, multiple):
    signal, hop = np.arange(size, dtype=np.float32), hops * multiple
    pieces = list(segments(np.split(signal, sorted(cuts)), hop, margin, multiple))
    mirrored = np.pad(signal, (margin, margin + multiple), "symmetric")
    assert sum(count for _, count in pieces) == size
    for k, (segment, count) in enumerate(pieces):
        assert len(segment) == 2 * margin + -(-count // multiple) * multiple
        # What only rounds a segment up lies beyond the margin, and need not be a true mirror.
        known = min(len(segment), count + 2 * margin)
        np.testing.assert_array_equal(segment[:known], mirrored[k * hop :][:known])
