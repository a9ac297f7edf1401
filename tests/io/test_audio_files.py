"""Sound files as recorders really leave them."""

import os
import struct
import subprocess
import sys
import wave
from datetime import datetime

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from skwind._audio.clock import NamePattern
from skwind._audio.files import AudioFileError, open_audio
from skwind._audio.riff import Layout, pack_chunk, read_layout
from skwind.batch._find.clock import Clock

RATE = 8000
PCM = np.random.default_rng(0).integers(-9000, 9000, 5 * RATE).astype("<i2")
SOUND = PCM / 2**15
FMT = struct.pack("<HHIIHH", 1, 1, RATE, 2 * RATE, 2, 16)


def wav(data=None, *, size=None, before=b"", after=b"", fmt=FMT):
    data = PCM.tobytes() if data is None else data
    head = b"WAVE" + pack_chunk(b"fmt ", fmt) + before + b"data"
    size = len(data) if size is None else size
    riff = min(len(head) + 4 + size + len(after), 2**32 - 1)
    return b"RIFF" + struct.pack("<I", riff) + head + struct.pack("<I", size) + data + after


def saved(folder, content, name="night.wav"):
    (folder / name).write_bytes(content)
    return folder / name


def read(path, size=3001):
    with open_audio(path) as audio:
        samples = np.concatenate(list(audio.blocks(size)))
        assert samples.shape == (audio.frames, audio.channels)
        return samples, audio.notes


@pytest.mark.parametrize(
    ("format", "subtype"),
    [("WAV", s) for s in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "IMA_ADPCM")]
    + [("WAVEX", "PCM_24"), ("RF64", "PCM_16"), ("FLAC", "PCM_24"), ("AIFF", "PCM_16")]
    + [("MP3", "MPEG_LAYER_III"), ("OGG", "VORBIS"), ("OGG", "OPUS")],
)
def test_blocks_equal_the_whole_file(tmp_path, format, subtype):
    path = tmp_path / "Kōkako [1] (a).snd"
    soundfile.write(path, np.c_[SOUND, SOUND[::-1]], RATE, subtype, format=format)
    with open_audio(path) as audio:
        assert (audio.format, audio.subtype, audio.sample_rate) == (format, subtype, RATE)
    samples, notes = read(path)
    np.testing.assert_allclose(samples, soundfile.read(path)[0], atol=1e-6)
    assert notes == ()


def test_blocks_start_afresh_in_any_type(tmp_path):
    with open_audio(saved(tmp_path, wav())) as audio:
        next(audio.blocks(100))
        np.testing.assert_array_equal(next(audio.blocks(100, "int16"))[:, 0], PCM[:100])


@pytest.mark.parametrize("size", [0, 2 * RATE, 10**7, 2**32 - 1])
def test_a_wrong_size_is_repaired_and_reported(tmp_path, size):
    content = wav(size=size, before=pack_chunk(b"LIST", b"INFO" + pack_chunk(b"ICMT", b"wet\0")))
    samples, notes = read(path := saved(tmp_path, content))
    np.testing.assert_array_equal(samples[:, 0], SOUND)
    assert "holds 5.00 s" in notes[0]
    assert path.read_bytes() == content


@pytest.mark.parametrize("format", ["WAV", "WAVEX", "RF64"])
def test_a_file_cut_within_a_frame(tmp_path, format):
    path = tmp_path / "cut.wav"
    soundfile.write(path, np.c_[SOUND, -SOUND], RATE, "PCM_24", format=format)
    whole = soundfile.read(path)[0]
    os.truncate(path, path.stat().st_size - 6 * RATE - 1)
    samples, notes = read(path)
    np.testing.assert_array_equal(samples, whole[: 4 * RATE - 1])
    assert "says 5.00 s but the file holds 4.00 s" in notes[0]


def test_a_repaired_header_can_describe_more_than_four_gigabytes(tmp_path):
    header = Layout(rf64=False, fmt=FMT, size=5 * 2**30).repaired_header()
    assert header[:4] == b"RF64"
    assert struct.unpack_from("<QQ", header, 28) == (5 * 2**30, 5 * 2**29)
    assert soundfile.info(saved(tmp_path, header + PCM.tobytes())).samplerate == RATE


@pytest.mark.parametrize(
    "after",
    [pack_chunk(b"abcd", b"x" * 99_999), bytes(99_999), b"TAG" + b"x" * 125, b"\x01\x02\x03"],
    ids=["chunk", "padding", "tag", "junk"],
)
def test_what_follows_the_audio_is_not_audio(tmp_path, after):
    samples, notes = read(saved(tmp_path, wav(after=after)))
    assert (len(samples), notes) == (len(PCM), ())


@pytest.mark.parametrize("suffix", ["flac", "mp3"])
def test_a_compressed_file_that_was_cut(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"cut.{suffix}", SOUND, RATE)
    whole = soundfile.read(path)[0]
    os.truncate(path, path.stat().st_size // 2)
    samples, notes = read(path)
    assert 1.8 * RATE < len(samples) < 2.6 * RATE
    np.testing.assert_allclose(samples[:, 0], whole[: len(samples)], atol=1e-6)
    assert "says 5.00 s" in notes[0]


def test_flac_that_was_never_closed(tmp_path):
    soundfile.write(path := tmp_path / "open.flac", PCM, RATE)
    content = bytearray(path.read_bytes())
    content[22:26] = bytes(4)
    samples, notes = read(saved(tmp_path, content))
    np.testing.assert_array_equal(samples[:, 0], SOUND)
    assert "gives no length" in notes[0]


def test_flac_damaged_in_the_middle_is_not_cut_silently(tmp_path):
    soundfile.write(path := tmp_path / "hole.flac", np.tile(PCM, 4), RATE)
    content = bytearray(path.read_bytes())
    content[50_000:60_000] = bytes(10_000)
    with pytest.raises(AudioFileError, match="damaged after"):
        read(saved(tmp_path, content))


@pytest.mark.parametrize("rate", [16000, 44100])
def test_mp3_damaged_in_the_middle_is_not_taken_for_cut(tmp_path, rate):
    soundfile.write(path := tmp_path / "hole.mp3", np.tile(SOUND, 8), rate)
    content = path.read_bytes()
    before, after = content[: len(content) // 2], content[len(content) // 2 :]
    with pytest.raises(AudioFileError, match="damaged after"):
        read(saved(tmp_path, before + bytes(8000) + after[8000:], "hole.mp3"))
    untagged = before[before.index(before[:2], 10) :]
    with pytest.raises(AudioFileError, match="damaged after"):
        read(saved(tmp_path, untagged + bytes(8000) + after[8000:], "untagged.mp3"))
    assert "lost power" in read(saved(tmp_path, before + bytes(len(after)), "cut.mp3"))[1][0]


@pytest.mark.parametrize("rate", [16000, 44100])
@pytest.mark.parametrize("tagged", [False, True])
def test_mp3_files_joined_end_to_end_are_read_whole(tmp_path, rate, tagged):
    soundfile.write(path := tmp_path / "a.mp3", SOUND, rate)
    one, content = read(path)[0], path.read_bytes()
    if tagged:
        content = b"ID3\3\0\0\0\0\1\0" + bytes(128) + content + b"TAG" + bytes(125)
    np.testing.assert_array_equal(read(saved(tmp_path, content, "one.mp3"))[0], one)
    samples, notes = read(saved(tmp_path, 3 * content, "three.mp3"))
    assert (round(len(samples) / len(one)), notes) == (3, ())
    np.testing.assert_allclose(samples[: len(one)], one, atol=1e-6)


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 24000, 32000, 48000])
def test_a_sound_mp3_is_read_without_a_word(tmp_path, capfd, rate):
    for length in range(20_000, 40_000, 2500):
        swell = np.sin(np.arange(length) / 3000) ** 2
        soundfile.write(path := tmp_path / "a.mp3", SOUND[:length] * swell, rate)
        samples, notes = read(path)
        assert (len(samples), notes, capfd.readouterr().err) == (length, (), "")


def test_variable_rate_mp3_without_a_length_tag_is_read_to_its_end(tmp_path):
    soundfile.write(path := tmp_path / "a.mp3", np.r_[SOUND[:RATE], np.zeros(30 * RATE)], RATE)
    content = path.read_bytes()
    path.write_bytes(content[content.index(content[:2], 10) :])
    assert soundfile.info(path).duration < 30
    samples, notes = read(path)
    assert (round(len(samples) / RATE), notes) == (31, ())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (wav(b""), "header but no audio"),
        (wav(b"", size=10**6), "header but no audio"),
        (wav(b"", after=pack_chunk(b"guan", b"GUANO|Version: 1.0")), "header but no audio"),
        (bytes(50_000), "zeros and has no header"),
        (b"Device ID: 1234\n" * 50, "not a sound file"),
        (wav(fmt=struct.pack("<HHIIHH", 1, 1, 10**9, 2 * 10**9, 2, 16)), "outside the limits"),
        (wav(fmt=struct.pack("<HHIIHH", 1, 1, 1, 2, 2, 16)), "outside the limits"),
        (wav(fmt=struct.pack("<HHIIHH", 1, 999, RATE, 1998 * RATE, 1998, 16)), "999 channels"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, cause):
    with pytest.raises(AudioFileError, match=rf"night\.wav: .*{cause}"):
        read(saved(tmp_path, content))


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gone\.wav: no such file"):
        read(tmp_path / "gone.wav")
    with pytest.raises(AudioFileError, match="a folder"):
        read(tmp_path)


def test_a_file_without_permission(tmp_path, monkeypatch):
    def refuse(*arguments):  # The administrator can read anything, so chmod would not do.
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("skwind._audio.files.open", refuse, raising=False)
    with pytest.raises(AudioFileError, match=r"cannot be read \(Permission denied\)"):
        read(saved(tmp_path, wav()))


@given(st.dictionaries(st.integers(0, 43), st.integers(0, 255), max_size=3), st.integers(0, 3000))
def test_any_damage_gives_audio_or_our_error(tmp_path_factory, changes, length):
    content = bytearray(wav(PCM[:1000].tobytes()))
    for position, value in changes.items():
        content[position] = value
    try:
        outcome = len(read(saved(tmp_path_factory.mktemp("a"), content[:length]))[0]) > 0
    except AudioFileError as error:
        outcome = "night.wav: " in str(error)
    assert outcome


def test_metadata_is_found_on_both_sides_of_the_audio(tmp_path):
    info, guano = b"INFO" + pack_chunk(b"ICMT", b"wet"), b"GUANO|Version: 1.0\n"
    before = pack_chunk(b"LIST", info) + pack_chunk(b"JUNK", b"odd")
    path = saved(tmp_path, wav(before=before, after=pack_chunk(b"guan", guano)))
    with wave.open(str(path)) as oracle:
        assert oracle.getnframes() == len(PCM)
    with open(path, "rb") as file:
        assert read_layout(file).metadata == [(b"LIST", info), (b"guan", guano)]


def moth(zone):
    comment = f"Recorded at 21:30:05 02/03/2024 {zone}by AudioMoth 24A1B2 at medium gain."
    return pack_chunk(b"LIST", b"INFO" + pack_chunk(b"ICMT", comment.encode() + bytes(40)))


def wamd(stamp):
    return pack_chunk(b"wamd", struct.pack("<HIHHI", 0, 2, 1, 5, len(stamp)) + stamp)


def read_start(name, pattern=None, header_time=None):
    stated = header_time and header_time.isoformat()
    header = {"header_time": stated, "origination": None, "recorder": None}
    return Clock(None, 0, pattern).start(name, "fingerprint", header)


@pytest.mark.parametrize(
    ("name", "chunk", "expected"),
    [
        ("20240302_213005.WAV", b"", "2024-03-02T21:30:05"),
        ("S4A01234_20240302_213005.wav", b"", "2024-03-02T21:30:05"),
        ("HILL_0+1_20240302$213005.wav", b"", "2024-03-02T21:30:05"),
        ("20240302T213005+1300_site.wav", b"", "2024-03-02T21:30:05+13:00"),
        ("2024-03-02 21.30.05.wav", b"", "2024-03-02T21:30:05"),
        ("5E90A4D4.WAV", b"", "2020-04-10T16:54:44+00:00"),
        ("20200101_000000.WAV", moth("(UTC) "), "2024-03-02T21:30:05+00:00"),
        ("a.WAV", moth(""), "2024-03-02T21:30:05+00:00"),
        ("a.WAV", moth("(UTC+13) "), "2024-03-02T21:30:05+13:00"),
        ("a.WAV", moth("(UTC-3:30) "), "2024-03-02T21:30:05-03:30"),
        ("a.wav", wamd(b"2024-03-02 21:30:05-05:00"), "2024-03-02T21:30:05-05:00"),
        (
            "a.wav",
            pack_chunk(b"guan", b"Timestamp: 2024-03-02T21:30:05Z\0"),
            "2024-03-02T21:30:05Z",
        ),
        ("20240302_213005.wav", pack_chunk(b"guan", b"Timestamp: soon"), "2024-03-02T21:30:05"),
        ("20241340_213005.wav", b"", None),
        ("020324_213005.wav", b"", None),
        ("60000001.wav", b"", None),
    ],
    ids=range(16),
)
def test_start_times(tmp_path, name, chunk, expected):
    with open_audio(saved(tmp_path, wav(before=chunk), name)) as audio:
        found = read_start(name, header_time=audio.metadata.start).began
    assert str(found) == str(expected and datetime.fromisoformat(expected))


def test_reading_sound_needs_neither_scikit_learn_nor_pandas():
    code = "import sys, skwind._audio.files; print({'sklearn', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("tag", [b"", b"ID3\x03\0\0\0\0\0\x20" + bytes(32)], ids=["bare", "ID3"])
@pytest.mark.parametrize("says_mp3", [True, False])
@pytest.mark.parametrize("closed", [True, False])
def test_mp3_in_a_wav_file(tmp_path, says_mp3, closed, tag):
    soundfile.write(plain := tmp_path / "plain.mp3", SOUND, RATE)
    fmt = struct.pack("<HHIIHHHHIHHH", 0x55, 1, RATE, 2000, 1, 0, 12, 1, 2, 144, 1, 0)
    guano = pack_chunk(b"guan", b"GUANO|Version: 1.0\nSerial: ridge\n")
    size = None if closed else 0
    content = wav(tag + plain.read_bytes(), size=size, before=guano, fmt=fmt if says_mp3 else FMT)
    samples, _ = read(path := saved(tmp_path, content))
    np.testing.assert_allclose(samples[:, 0], soundfile.read(plain)[0], atol=1e-6)
    with open_audio(path) as audio:
        assert audio.metadata.recorder == "ridge"


@pytest.mark.parametrize("size", [0, 44])
@pytest.mark.parametrize(
    "rest", [b"Firmware=3".ljust(109, b"\0"), bytes(10**5), b"\xff" * 10**5], ids=len
)
def test_a_header_that_was_never_followed_by_audio(tmp_path, size, rest):
    with pytest.raises(AudioFileError, match="a header but no audio"):
        read(saved(tmp_path, wav(rest, size=size)))


def test_audio_after_a_header_that_counts_only_itself(tmp_path):
    samples, notes = read(saved(tmp_path, wav(PCM[:4000].tobytes(), size=44)))
    assert (samples[:, 0].tolist(), len(notes)) == (SOUND[:4000].tolist(), 1)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("202306 4T050000_REC.flac", None),
        ("2023 6 4T 50000.wav", None),
        ("2023- 6- 4_05-00-00.wav", None),
        ("a_ 40623_ 50000.wav", "%d%m%y_%H%M%S"),
    ],
)
def test_a_space_for_a_leading_zero(name, pattern):
    start = read_start(name, pattern)
    assert (start.began, start.notes) == (datetime(2023, 6, 4, 5), [])


def test_a_name_pattern_takes_a_space_for_a_leading_zero():
    time = NamePattern("%Y%m%d_%H%M%S").time_in("north/2024 3 1_ 5 3 7.wav")
    assert time.isoformat() == "2024-03-01T05:03:07"
