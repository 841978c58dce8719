"""A value that a day will reach with some probability, by conformal prediction.

Each past day is scored by how far it fell below what was predicted for it then. The bound is the
prediction for the day to come, lowered by a quantile of the latest scores.
"""

from __future__ import annotations

import math

import numpy as np

from flexsum.common.arrays import Floats

SCORED_DAYS = 56
FAILURES = 5  # at a high confidence, so many days are scored that this many should have failed


def fewest_scores(confidence: float) -> int:
    """With fewer, not even the worst score bounds the next with that probability."""
    return max(math.ceil(confidence / (1 - confidence) - 1e-9), 1)


def most_scores(confidence: float) -> int:
    return max(SCORED_DAYS, math.ceil(FAILURES / (1 - confidence) - 1e-9))


def lower_bound(predicted: float, past: Floats, past_predicted: Floats, confidence: float) -> float:
    """From the values of past days, and what was `predicted` for each. None is negative.

    Errors count in roots of the prediction, as those of a sum of independent cars do. A day with a
    value of 0 would have failed any bound above 0, so it has the worst score.
    """
    scored = past_predicted > 0
    rank = (scored.sum() + 1) * (1 - confidence) - 1 + 1e-9
    finite = scored & (past > 0)
    scores = np.sort((past - past_predicted)[finite] / np.sqrt(past_predicted[finite]))
    rank -= (scored & (past == 0)).sum()
    if rank < 0 or not len(scores):
        return 0.0
    bound = predicted + math.sqrt(predicted) * np.interp(rank, np.arange(len(scores)), scores)
    return float(np.clip(bound, 0.0, past.max()))
