"""From band energies to the noise floor, and energies adjusted for it.

The two pipeline steps are in `regressor` (with its base class in `base`) and `subtractor`.

- The floor: `floor_model` chooses the method for one recording, and the data that `usable_bands`
  and `empty_bands` allow. `floor` and `steady_floor` compute it, with the solvers of
  `polynomial_fit` and `quantile_regression`.
- The detection statistic: `target_scores` scores each window of a target, by means of `z_scores`.
- What "auto" learns: `target_selection` and `degree_selection`.
- Labelled calls: `call_bands` finds their bands. `locate_calls` finds the calls in clips that have
  no times, and `clip_floor` the floor of a clip that its call fills.
"""
