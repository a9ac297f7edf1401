"""Give the options of ``skwind detect`` to its models, as a whole or by label."""

from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

FIXED_IN_MODELS = ("sample_rate", "window")


def apply_settings(model: "BaseEstimator", path: str, settings: dict[str, Any]) -> None:
    """Give each setting to every step of skwind's that has it, in the model saved at ``path``."""
    from skwind._detection.protocol import estimators_within

    ours = [step for step in estimators_within(model) if type(step).__module__.startswith("skwind")]
    for name, value in settings.items():
        steps = [step for step in ours if name in step.get_params(deep=False)]
        option = "--" + name.replace("_", "-")
        if not steps or name in FIXED_IN_MODELS:
            raise click.UsageError(f"{path} sets its own {option}; leave that option out.")
        for step in steps:
            step.set_params(**{name: value})


def set_thresholds(
    detectors: "list[BaseEstimator]",
    names: list[str],
    labels: tuple[str, ...],
    penalties: dict[str, float],
    thresholds: dict[str, float],
) -> None:
    """Give each detector the values for its labels, or else those that name no label."""
    from skwind._annotations.labels import label_key
    from skwind._detection.protocol import estimators_within
    from skwind.batch._run.detect import label_models

    if not penalties and not thresholds:
        return
    penalty_of = {label_key(label): value for label, value in penalties.items()}
    threshold_of = {label_key(label): value for label, value in thresholds.items()}
    known: dict[str, set[str]] = {"--penalty": set(), "--threshold": set()}
    for labelled, name in zip(label_models(detectors, labels), names, strict=True):
        keys = [label_key(search.label) for search in labelled.searches()]
        known["--penalty"].update(keys)
        own_penalties = {penalty_of.get(key, penalty_of.get("")) for key in keys}
        if len(own_penalties) > 1:
            raise click.UsageError(
                f"{name} has one --penalty for all its labels; give --threshold."
            )
        if (penalty := own_penalties.pop()) is not None:
            apply_settings(labelled.model, name, {"penalty": penalty})

        steps = estimators_within(labelled.model)
        if not any("threshold" in step.get_params(deep=False) for step in steps):
            continue
        known["--threshold"].update(keys)
        if threshold_of.keys() == {""}:
            apply_settings(labelled.model, name, {"threshold": threshold_of[""]})
        elif threshold_of:
            _set_by_label(
                labelled.model, name, [threshold_of.get(key, threshold_of.get("")) for key in keys]
            )

    if thresholds and not known["--threshold"]:
        raise click.UsageError(f"{names[-1]} has no --threshold; give --penalty.")
    for option, given in (("--penalty", penalties), ("--threshold", thresholds)):
        for label in filter(None, given):
            if label_key(label) not in known[option]:
                listed = ", ".join(map(repr, sorted(known[option])))
                raise click.UsageError(
                    f"{option} names {label!r}, but it applies only to {listed}."
                )


def _set_by_label(model: "BaseEstimator", name: str, thresholds: list[float | None]) -> None:
    """Set a recogniser's threshold for each of its labels, in order. None keeps the model's own."""
    from skwind._detection.protocol import estimators_within

    if all(threshold is None for threshold in thresholds):
        return
    step = next((own for own in estimators_within(model) if hasattr(own, "thresholds_")), None)
    if step is None:
        raise click.UsageError(f"{name} has one --threshold for all its labels; give it no label.")
    by_label = {
        label: step._threshold(number) if threshold is None else threshold
        for number, (label, threshold) in enumerate(zip(step.classes_, thresholds, strict=True))
    }
    apply_settings(model, name, {"threshold": by_label})
