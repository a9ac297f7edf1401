"""From band energies to the noise floor, and energies adjusted for it.

The two pipeline steps are in `regressor` (with its base class in `base`) and `subtractor`.

- The floor: `floor_model` decides how one recording is fitted, from the windows and bands that
  `usable` and `empty` allow. `floor` and `steady` compute it, with the solvers of `regression`.
- The evidence for a call: `evidence` scores each window of a target, by means of `calibration`.
- What "auto" learns: `selection` chooses the target, and `degree` the polynomial's degree.
- Labelled calls: `contrast` finds their bands. `localisation` finds the calls in clips that have no
  times, and `clip_floor` the floor of a clip that its call fills.
"""
