from ._annotated.evaluate import evaluate_detections as evaluate_detections
from ._annotated.labelled import read_labelled as read_labelled
from ._annotated.pairing import SkippedInputWarning as SkippedInputWarning
from ._denoise import denoise_files as denoise_files
from ._detection.detect import detect_files as detect_files
from ._training.search import search_files as search_files
from ._training.train import train_model as train_model
from ._training.weak_labels import read_clips as read_clips
