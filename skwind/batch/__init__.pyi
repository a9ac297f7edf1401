from ._annotated.evaluate import evaluate_detections as evaluate_detections
from ._annotated.labelled import read_labelled as read_labelled
from ._annotated.pairing import SkippedInputWarning as SkippedInputWarning
from ._denoise import denoise_files as denoise_files
from ._detection.detect import detect_files as detect_files
from ._runs import drop_recordings as drop_recordings
from ._runs import list_runs as list_runs
from ._training.train import train_model as train_model
