"""The weights of a forecast: the non-negative mix of features under which past periods were likeliest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.kernels import summing_kernel

STEPS = 40
PRIOR = 20.0  # a class starts from the weights of all classes, as if they had explained this many of its requests


class Lesson(NamedTuple):
    """What the features were before a period, and what followed. Pairs without a request enter by `exposure` alone."""

    features: Floats  # by (pair, feature): shares of all requests
    requests: Floats  # by pair, in the period
    kind: Ints  # by pair: its item's class
    exposure: Floats  # by (class, feature): the requests that a weight of 1 predicts, over all pairs


def fit(lessons: Sequence[Lesson], is_used: np.ndarray) -> Floats:
    """By (class, feature), by the Poisson likelihood. Features that are not used get no weight."""
    *by_pair, exposures = zip(*lessons, strict=True)
    features, count, kind = map(np.concatenate, by_pair)
    exposure, start = np.sum(exposures, axis=0), is_used / is_used.sum()
    together = Lesson(features, count, np.zeros_like(kind), exposure.sum(axis=0, keepdims=True))
    return _maximise(Lesson(features, count, kind, exposure), _maximise(together, start)[0])


@summing_kernel
def _maximise(lesson: Lesson, prior: Floats) -> Floats:
    """Expectation-maximisation: each request is credited to the features in proportion to what they predicted."""
    features, (classes, width) = lesson.features, lesson.exposure.shape
    weight, credit = np.empty((classes, width)), np.zeros((classes, width))
    for kind in range(classes):
        for feature in range(width):
            weight[kind, feature] = prior[feature]
    for _ in range(STEPS):
        for pair in range(len(features)):
            kind, predicted = lesson.kind[pair], 0.0
            for feature in range(width):
                predicted += weight[kind, feature] * features[pair, feature]
            share = lesson.requests[pair] / predicted if predicted > 1e-200 else 0.0
            for feature in range(width):
                credit[kind, feature] += weight[kind, feature] * features[pair, feature] * share
        for kind in range(classes):
            for feature in range(width):
                explained = credit[kind, feature] + PRIOR * prior[feature]
                weight[kind, feature], credit[kind, feature] = explained / (lesson.exposure[kind, feature] + PRIOR), 0.0
    return weight
