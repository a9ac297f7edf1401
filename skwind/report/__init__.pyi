from ._clips import write_clips as write_clips
from ._occupancy import detection_history as detection_history
from ._report import count_activity as count_activity
from ._report import write_report as write_report
