"""From adjusted energies to events.

- The detectors are `changepoint_detector` and `threshold`. Both derive from `band_detector`, and
  that from the public class in `base`. `presets` builds the whole pipeline around the first.
- Their arithmetic is in `changepoint` (the search), `spans` (joining) and `tuning` ("auto").
- `protocol`, `tracing`, `scores` and `band_series` serve any model that finds events. `paging` runs
  one on a long recording in overlapping chunks.
"""
