"""The tasks of the public data sets. docs/benchmarks.md credits each, and says where to get it.

The data folder holds ``labelled/SET`` for each set, and the background in ``soundscapes``.
"""

from dataclasses import replace
from pathlib import Path

from scoring.tasks import list_audio, read_task, split_by_source

# A task is the whole of the set of that name, or else one label of NIPS4Bplus.
_WHOLE_SETS = ("boobook", "elephant", "bats", "piha", "blackbird", "whale", "meerkat")

#: No default was chosen for its score on these.
UNTUNED = (
    *("Embcir_call", "Prumod_song", "Lusmeg_song", "Phofem_song", "Parcae_song", "Sylmel_song"),
    *("Pasdom_call", "Jyntor_song", "Carcar_song", "blackbird", "whale", "meerkat"),
)
TUNED_SONGBIRDS = (
    *("Oriori_song", "Lularb_song", "Cetcet_song", "Turmer_call", "Parmaj_song"),
    *("Sylmel_call", "Erirub_call", "Serser_song", "Galcri_call", "Ptehey_song"),
)
TUNED = (*TUNED_SONGBIRDS, "boobook", "elephant", "bats")

# These birds do not live at the Irish wind farms, so any event in the background is false.
SURVEY_UNTUNED = ("Embcir_call", "Lusmeg_song", "Sylmel_song", "Jyntor_song")
SURVEY_TUNED = (
    *("Oriori_song", "Lularb_song", "Cetcet_song", "Sylmel_call"),
    *("Serser_song", "Galcri_call", "Ptehey_song", "piha"),
)
FROM_CLIPS = (
    *("Oriori_song", "Cetcet_song", "Galcri_call", "Erirub_call"),
    *("boobook", "blackbird", "whale"),
)
WIND_ABLATION = (
    *("Oriori_song", "Cetcet_song", "Parmaj_song"),
    *("Erirub_call", "Galcri_call", "boobook"),
)
CLICKS = ("Sylmel_call", "Erirub_call")  # which sound like raindrops
DENSE = ("meerkat",)  # Nearly every 3 s holds a call, so presence cannot be learnt or scored.
ULTRASONIC = ("bats",)  # above the band of the wind recordings, and of BirdNET


def task(data, name):
    labelled = Path(data, "labelled")
    if name in _WHOLE_SETS:
        return replace(read_task(labelled / name), name=name)
    return read_task(labelled / "nips4b", name)


def weather(data, kind=""):
    """The long recordings of weather whose names begin with ``kind``, such as "wind"."""
    paths = list_audio(Path(data, "weather"))
    return [path for path in paths if Path(path).name.startswith(kind)]


def background(data):
    """The two halves of the soundscapes. A clip is named RECORDING_start_TIME."""
    paths = list_audio(Path(data, "soundscapes"))
    return split_by_source(paths, lambda path: Path(path).name.partition("_start_")[0])
