"""denoise_files and ``skwind denoise``."""

import struct
import wave

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from scipy.io import wavfile

from skwind import WaveletShrinkageDenoiser, WindDenoiser
from skwind._cli.denoise import command
from skwind.batch import denoise_files
from skwind.io import _audio_writer

UNCHANGED = WindDenoiser(strength=0)
GUANO = "GUANO|Version: 1.0\nSpecies Manual ID: pūkeko".encode()


@pytest.fixture
def card(tmp_path):
    (tmp_path / "card").mkdir()
    return tmp_path / "card"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def sound(wind, trill):
    return 0.05 * (wind + trill(900))[:20_001]


def invoke(*arguments):
    return CliRunner().invoke(command, ["--jobs", "1", *map(str, arguments)])


def tree(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


@pytest.mark.parametrize(
    ("name", "format", "subtype", "rate", "channels"),
    [
        ("a.wav", "WAV", "PCM_U8", 8000, 1),
        ("a.WAV", "WAV", "PCM_16", 384000, 2),
        ("tūī [1].wav", "WAVEX", "PCM_24", 48000, 3),
        ("a.wav", "WAV", "PCM_32", 22050, 1),
        ("a.wav", "WAV", "FLOAT", 44100, 2),
        ("a.wav", "WAV", "DOUBLE", 16000, 1),
        ("a.wav", "WAV", "ULAW", 8000, 1),
        ("a.wav", "RF64", "PCM_16", 250000, 1),
        ("a.flac", "FLAC", "PCM_16", 32000, 2),
        ("a.flac", "FLAC", "PCM_24", 96000, 1),
    ],
)
def test_a_file_keeps_its_form(name, format, subtype, rate, channels, card, out, sound):
    samples = np.stack([np.roll(sound, 99 * channel) for channel in range(channels)], axis=1)
    with soundfile.SoundFile(card / name, "w", rate, channels, subtype, format=format) as file:
        file.comment, file.artist = "Recorded at 21:00:00 by AudioMoth", "AudioMoth 24F3"
        file.write(samples)
    assert denoise_files(UNCHANGED, card, out).status.tolist() == ["ok"]
    assert tree(out) == [name]
    with soundfile.SoundFile(card / name) as before, soundfile.SoundFile(out / name) as after:
        assert (after.format, after.subtype, after.samplerate) == (format, subtype, rate)
        assert after.copy_metadata() == before.copy_metadata()
        np.testing.assert_allclose(after.read(), before.read(), rtol=0, atol=3e-7)


@pytest.mark.parametrize("denoiser", [WindDenoiser(), WaveletShrinkageDenoiser(noise="constant")])
def test_each_channel_is_what_transform_gives(denoiser, card, out, sound):
    soundfile.write(card / "a.wav", np.c_[sound, sound[::-1], 0 * sound], 22050, "FLOAT")
    denoise_files(denoiser, card, out)
    channels = soundfile.read(card / "a.wav")[0].T
    expected = denoiser.set_params(sample_rate=22050).fit_transform(channels)
    np.testing.assert_array_equal(soundfile.read(out / "a.wav", dtype="float32")[0].T, expected)


@pytest.mark.parametrize(
    ("suffix", "subtype", "becomes"),
    [("mp3", None, "PCM_16"), ("ogg", None, "PCM_16"), ("aiff", "PCM_24", "PCM_24")],
)
def test_other_formats_become_wav(suffix, subtype, becomes, card, out, sound):
    with soundfile.SoundFile(card / f"a.{suffix}", "w", 16000, 1, subtype) as file:
        file.title = "dusk"
        file.write(sound)
    denoise_files(UNCHANGED, card, out)
    with soundfile.SoundFile(out / "a.wav") as after:
        assert (after.subtype, after.title) == (becomes, "dusk")
        np.testing.assert_allclose(after.read(), soundfile.read(card / f"a.{suffix}")[0], atol=1e-4)


def test_guano_is_kept_and_other_readers_agree(card, out, sound):
    soundfile.write(card / "a.wav", sound, 16000, "PCM_24")
    chunk = b"guan" + struct.pack("<I", len(GUANO)) + GUANO
    whole = (card / "a.wav").read_bytes() + chunk + bytes(len(GUANO) % 2)
    (card / "a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(whole) - 8) + whole[8:])
    denoise_files(WindDenoiser(), card, out)
    written = (out / "a.wav").read_bytes()
    assert written.count(chunk) == 1
    assert struct.unpack("<I", written[4:8]) == (len(written) - 8,)
    with wave.open(str(out / "a.wav")) as file:
        assert (file.getnframes(), file.getsampwidth()) == (len(sound), 3)


def test_flac_keeps_tags_that_libsndfile_does_not_know(card, out, sound):
    with soundfile.SoundFile(card / "a.flac", "w", 16000, 1) as file:
        file.comment = "-41.29 174.75"
        file.write(sound)
    (card / "a.flac").write_bytes((card / "a.flac").read_bytes().replace(b"comment=", b"GPS_FIX="))
    denoise_files(WindDenoiser(), card, out)
    assert b"GPS_FIX=-41.29 174.75" in (out / "a.flac").read_bytes()
    assert len(soundfile.read(out / "a.flac")[0]) == len(sound)


@pytest.mark.filterwarnings("ignore:Chunk")
def test_a_file_too_large_for_riff_becomes_rf64(card, out, sound, monkeypatch):
    soundfile.write(card / "a.wav", sound, 16000)
    monkeypatch.setattr(_audio_writer, "_RIFF_LIMIT", 1000)
    denoise_files(UNCHANGED, card, out)
    assert soundfile.info(out / "a.wav").format == "RF64"
    expected = wavfile.read(card / "a.wav")[1]
    np.testing.assert_array_equal(soundfile.read(out / "a.wav", dtype="int16")[0], expected)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW", "ALAW"])
def test_overflow_is_held_at_full_scale_and_reported(subtype, card, out):
    square = 0.97 * np.sign(np.sin(2 * np.pi * 500 * (np.arange(16000) + 0.5) / 16000))
    soundfile.write(card / "a.wav", square, 16000, subtype)
    denoiser = WindDenoiser(keep=(400, 600))  # the fundamental alone is 4 / pi as high
    (row,) = denoise_files(denoiser, card, out).itertuples()
    (expected,) = denoiser.fit_transform([card / "a.wav"])
    assert row.clipped == pytest.approx(np.sum(np.abs(expected) > 1), rel=0.02)
    assert "passed full scale" in row.notes
    np.testing.assert_allclose(soundfile.read(out / "a.wav")[0], expected.clip(-1, 1), atol=0.03)


def test_a_tree_is_mirrored_and_bad_files_are_named(card, out, sound):
    for name in ("north/a.wav", "south/a.wav", "south/a.mp3", "south/cut.wav"):
        (card / name).parent.mkdir(exist_ok=True)
        soundfile.write(card / name, sound, 16000)
    (card / "south/cut.wav").write_bytes((card / "south/cut.wav").read_bytes()[:20_044])
    (card / "empty.wav").touch()
    soundfile.write(card / "nan.wav", np.r_[sound, np.nan], 16000, "FLOAT")
    result = invoke(card, "-o", out, "--jobs", 2)
    assert result.exit_code == 1
    assert "failed: empty.wav: the file is empty" in result.stderr
    assert "failed: nan.wav: holds NaN" in result.stderr
    assert "note: south/cut.wav: the header says" in result.stderr
    assert "Denoised 4 files" in result.stdout
    assert tree(out) == ["north/a.wav", "south/a.mp3.wav", "south/a.wav", "south/cut.wav"]
    assert soundfile.info(out / "south/cut.wav").frames == 10_000


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_a_second_run_redoes_only_what_changed(name, card, sound):
    def reused(**settings):
        (row,) = denoise_files(WindDenoiser(**settings), card, card / "out").itertuples()
        assert row.status == "ok"
        return row.reused

    soundfile.write(card / name, sound, 16000)
    assert [reused(), reused(n_jobs=2), reused(strength=2), reused()] == [False, True, False, False]
    soundfile.write(card / name, sound[::-1], 16000)
    assert [reused(), reused()] == [False, True]
    (card / "out" / name).write_bytes((card / "out" / name).read_bytes()[:5000])
    assert not reused()


def test_a_copy_of_an_earlier_release_is_redone(card, out, sound, monkeypatch):
    soundfile.write(card / "a.wav", sound, 16000)
    with monkeypatch.context() as patch:
        patch.setattr("skwind.batch._run.denoise.__version__", "0.2.0")
        denoise_files(WindDenoiser(), card, out)
    assert b"denoised by skwind 0.2.0 " in (out / "a.wav").read_bytes()
    (row,) = denoise_files(WindDenoiser(), card, out).itertuples()
    assert (row.status, row.reused) == ("ok", False)


def test_no_recording_is_ever_overwritten(card, out, sound):
    soundfile.write(card / "a.wav", sound, 16000)
    original = (card / "a.wav").read_bytes()
    (card.parent / "link").symlink_to(card)
    for source in (card, card / "a.wav"):
        for same in (card, card.parent / "link"):
            result = invoke(source, "-o", same)
            assert result.exit_code == 2
            assert "would overwrite the input" in result.stderr
    out.mkdir()
    (out / "a.wav").write_bytes(original)
    result = invoke(card, "-o", out)
    assert result.exit_code == 1
    assert "is not an output of skwind" in result.stderr
    assert (card / "a.wav").read_bytes() == (out / "a.wav").read_bytes() == original


def test_an_interrupted_run_leaves_the_earlier_output_whole(card, out, sound, monkeypatch):
    def interrupted(self, recording, channel):
        yield np.zeros(100, np.float32)
        raise KeyboardInterrupt

    soundfile.write(card / "a.wav", sound, 16000)
    assert invoke(card, "-o", out).exit_code == 0
    earlier = (out / "a.wav").read_bytes()
    monkeypatch.setattr(WindDenoiser, "_denoise", interrupted)
    with pytest.raises(KeyboardInterrupt):
        denoise_files(WindDenoiser(strength=2), card, out)
    assert tree(out) == ["a.wav"]
    assert (out / "a.wav").read_bytes() == earlier


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
@pytest.mark.parametrize("lacking", [100, 15_000])
def test_a_full_disk_leaves_no_output(name, lacking, card, out, sound):
    resource = pytest.importorskip("resource")
    soundfile.write(card / name, sound, 16000)
    denoise_files(UNCHANGED, card, out)
    room, limits = (out / name).stat().st_size - lacking, resource.getrlimit(resource.RLIMIT_FSIZE)
    (out / name).unlink()
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        (row,) = denoise_files(UNCHANGED, card, out).itertuples()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert row.status == "failed"
    assert "disk is not full" in row.notes
    assert tree(out) == []


def test_keep_is_checked_against_each_files_own_rate(card, out, sound):
    soundfile.write(card / "bats.wav", sound, 192000)
    soundfile.write(card / "birds.wav", sound, 16000)
    result = invoke(card, "-o", out, "--keep", 20000, 60000)
    assert result.exit_code == 1
    assert "failed: birds.wav: keep=(20000.0, 60000.0) lies above 8000 Hz" in result.stderr
    assert tree(out) == ["bats.wav"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--keep", 900, 300], "not a frequency range"),
        (["--strength", -1], "--strength"),
        (["--jobs", 0], "jobs"),
        (["missing.wav"], "does not exist"),
    ],
)
def test_a_wrong_call_exits_with_2(options, message, card, out, sound):
    soundfile.write(card / "a.wav", sound, 16000)
    result = invoke(card, "-o", out, *options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not out.exists()
