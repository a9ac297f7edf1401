"""Learn a head on a network's embeddings, and how far to trust it beside the fast stage."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from skwind._base import map_recordings
from skwind._embed.chunks import nearest_chunks
from skwind._embed.transformer import EmbeddingTransformer
from skwind._events import checked_stretches, intervals, nearby_pairs, overlaps, were_checked
from skwind._folds import Annotated, parts_to_hold_out
from skwind._labels import class_keys, label_key, true_calls
from skwind._recogniser.decoding import END, SCORE, START
from skwind._recogniser.frame_model.convolutional import ConvolutionalNetwork

LEAST_SCORE = 0.2  # A fainter candidate is not worth the network's time.

_FOLDS = 3
_TRIAL_SHARE = 0.5  # of its steps, the fast stage is given in each fold
_MOST_CHUNKS = 300  # each: with calls, with candidates, and with neither
# The head's C, for embeddings whose distance from their mean is 1 on average.
_HEAD_FREEDOM = 15.0
_MAY_BE_A_CALL = 0.5  # An unchecked candidate that scores less is taken to be false.
_FEWEST_CHUNKS = 3  # of true candidates, and of false ones, that a weight is learnt from
_MOST_WEIGHT = 1.25
_LEAST_WEIGHT = 0.1  # A lighter opinion would change too little to be worth the network's time.
_ENOUGH_GAIN = 2.0  # in held-out log likelihood: less could well be chance, and counts in part


class Opinion(NamedTuple):
    """One label's head, and its weight."""

    weight: float
    coef: np.ndarray
    intercept: float


class _Chunks(NamedTuple):
    """What is known of some chunks of sound, for one label."""

    has_call: np.ndarray
    has_none: np.ndarray
    """Chunks that hold only the edge of a call, or may hold an unmarked one, are neither."""
    best_score: np.ndarray
    """Of the held-out candidates that the chunk would be asked about; 0 if there are none."""
    best_is_true: np.ndarray


def learn_opinions(
    pipeline: Pipeline,
    embedding: EmbeddingTransformer,
    examples: list[Annotated],
    rng: np.random.Generator,
) -> list[Opinion]:
    """For each label of the fitted ``pipeline``. One that the network cannot help has weight 0."""
    network, step = embedding._network(), pipeline[-1]
    no_opinion = Opinion(0.0, np.zeros(embedding.n_features_out_), 0.0)
    audible = step.call_bands_[:, 0] < network.sample_rate / 2
    if not audible.any():
        return [no_opinion] * len(audible)

    parts = parts_to_hold_out(examples, _FOLDS)
    candidates = _held_out_candidates(pipeline, parts)
    starts = [embedding._half_overlapping(part.recording) for part in parts]
    known = [
        _describe(parts, starts, network.duration, label_key(label), candidates)
        for label in step.classes_
    ]

    counts = [len(own) for own in starts]
    chosen = _choose_chunks(known, rng)
    jobs = zip(parts, starts, np.split(chosen, np.cumsum(counts)[:-1]), strict=True)
    wanted = [(part.recording, own[kept]) for part, own, kept in jobs]
    embedded = map_recordings(
        lambda job: embedding._embed_at(network, *job), wanted, embedding.n_jobs
    )
    features = np.concatenate(embedded).astype(float)
    folds = np.repeat(np.arange(len(parts)) % _FOLDS, counts)[chosen]

    opinions = []
    for chunks, is_audible in zip(known, audible, strict=True):
        kept = _Chunks(*(column[chosen] for column in chunks))
        opinion = _learn_opinion(features, kept, folds) if is_audible else None
        opinions.append(opinion or no_opinion)
    return opinions


def _held_out_candidates(pipeline: Pipeline, parts: list[Annotated]) -> list[dict[str, np.ndarray]]:
    """Each part's candidates by label, from a fast stage that has not heard its fold."""
    adjusted = pipeline[:-1].transform([part.recording for part in parts])
    trial = clone(pipeline[-1]).set_params(threshold=LEAST_SCORE)
    if isinstance(trial.classifier, ConvolutionalNetwork | None):
        network = trial.classifier or ConvolutionalNetwork()
        steps = max(1, round(_TRIAL_SHARE * network.n_steps))
        trial.set_params(classifier=network.set_params(n_steps=steps, n_networks=1))

    found: list[dict[str, np.ndarray]] = [{} for _ in parts]
    for fold in range(min(_FOLDS, len(parts))):
        others = [number for number in range(len(parts)) if number % _FOLDS != fold]
        try:
            trial.fit([adjusted[k] for k in others], [parts[k].table for k in others])
        except ValueError:  # The other folds hold no call, or no background.
            continue
        for number in range(fold, len(parts), _FOLDS):
            scores = trial._score_windows(adjusted[number])
            for column, label in enumerate(trial.classes_):
                events = trial._candidates(scores, column, final=False)
                found[number][label_key(label)] = events[events[:, SCORE] >= LEAST_SCORE]
    return found


def _describe(
    parts: list[Annotated],
    starts: list[np.ndarray],
    length: float,
    key: str,
    candidates: list[dict[str, np.ndarray]],
) -> _Chunks:
    """The chunks of all parts, end to end."""
    described = [
        _describe_part(part, own, length, key, found.get(key, np.empty((0, 3))))
        for part, own, found in zip(parts, starts, candidates, strict=True)
    ]
    return _Chunks(*(np.concatenate(column) for column in zip(*described, strict=True)))


def _describe_part(
    part: Annotated, starts: np.ndarray, length: float, key: str, candidates: np.ndarray
) -> _Chunks:
    table = true_calls(part.table)
    calls = intervals(table[class_keys(table) == key])
    spans = np.column_stack([starts, starts + length])
    chunk, call = nearby_pairs(spans, calls)
    # A chunk holds a call if it has half of it, or if the call fills half of the chunk.
    needed = np.minimum(calls[call, 1] - calls[call, 0], length) / 2
    numbers = np.arange(len(starts))
    has_call = np.isin(numbers, chunk[overlaps(spans[chunk], calls[call]) >= needed])
    has_none = ~np.isin(numbers, chunk)

    times, scores = candidates[:, [START, END]], candidates[:, SCORE]
    asked = nearest_chunks(times.mean(axis=1), starts, length)
    checked = were_checked(times, checked_stretches(part.table, [key]))
    in_doubt = ~checked & (scores >= _MAY_BE_A_CALL)
    has_none &= ~were_checked(spans, times[in_doubt])

    best_score, best_is_true = np.zeros(len(starts)), np.zeros(len(starts), bool)
    is_true = were_checked(times, calls)
    for number in np.argsort(scores):  # The best comes last, and so stands.
        if not in_doubt[number]:
            best_score[asked[number]] = scores[number]
            best_is_true[asked[number]] = is_true[number]
    return _Chunks(has_call, has_none, best_score, best_is_true)


def _choose_chunks(known: list[_Chunks], rng: np.random.Generator) -> np.ndarray:
    """Which chunks to embed, so that hours of recordings take no longer than minutes."""
    chosen = np.zeros(len(known[0].has_call), bool)

    def take(eligible: np.ndarray) -> None:
        chosen[rng.permutation(np.flatnonzero(eligible & ~chosen))[:_MOST_CHUNKS]] = True

    for chunks in known:
        take(chunks.has_call)
        take(chunks.best_score > 0)
    take(np.any([chunks.has_none for chunks in known], axis=0))
    return chosen


def _learn_opinion(features: np.ndarray, chunks: _Chunks, folds: np.ndarray) -> Opinion | None:
    usable = chunks.has_call | chunks.has_none
    held_out = np.full(len(features), np.nan)
    for fold in np.unique(folds):
        others = usable & (folds != fold)
        if (head := _fit_head(features[others], chunks.has_call[others])) is not None:
            held_out[folds == fold] = features[folds == fold] @ head[0] + head[1]

    judged = (chunks.best_score > 0) & ~np.isnan(held_out)
    is_true, opinion = chunks.best_is_true[judged], held_out[judged]
    head = _fit_head(features[usable], chunks.has_call[usable])
    if head is None or min(is_true.sum(), (~is_true).sum()) < _FEWEST_CHUNKS:
        return None
    centre = (opinion[is_true].mean() + opinion[~is_true].mean()) / 2
    weight = _weigh(special.logit(chunks.best_score[judged]), opinion - centre, is_true)
    return Opinion(weight, head[0], float(head[1] - centre))


def _fit_head(features: np.ndarray, has_call: np.ndarray) -> tuple[np.ndarray, float] | None:
    """A head's coefficients and intercept, or None if the chunks are all of one kind."""
    if len(np.unique(has_call)) < 2:
        return None
    # Scaled as a whole, so that the same C suits any network.
    middle = features.mean(axis=0)
    scale = np.sqrt(features.var(axis=0).sum()) or 1.0
    head = LogisticRegression(C=_HEAD_FREEDOM, class_weight="balanced", max_iter=500)
    head.fit((features - middle) / scale, has_call)
    coef = head.coef_[0] / scale
    return coef, float(head.intercept_[0] - coef @ middle)


def _weigh(own: np.ndarray, opinion: np.ndarray, is_true: np.ndarray) -> float:
    """The weight of the ``opinion`` beside the fast stage's ``own`` log odds of candidates."""
    sign = np.where(is_true, 1.0, -1.0)

    def loss(values: np.ndarray) -> float:
        bias, slope, weight = values
        return float(np.logaddexp(0, -sign * (bias + slope * (own + weight * opinion))).sum())

    def best(most_weight: float) -> optimize.OptimizeResult:
        # The fast stage is often too sure, so both fits may scale the log odds down.
        bounds = [(-10, 10), (0.1, 1), (0, most_weight)]
        return optimize.minimize(loss, [0, 0.5, most_weight / 2], bounds=bounds)

    alone, together = best(0), best(_MOST_WEIGHT)
    gain = max(0.0, alone.fun - together.fun)
    weight = round(float(together.x[2]) * min(1.0, gain / _ENOUGH_GAIN), 2)
    return weight if weight >= _LEAST_WEIGHT else 0.0
