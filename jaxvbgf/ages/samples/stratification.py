"""Whether fish seem to have been chosen for ageing by their length."""

import numpy as np

from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.wording import option

_KUIPER_LIMIT = 2.1  # Kuiper's statistic times the root of the sample size passes this in 0.5% of random samples


def stratified_by_length(sample: Sample) -> str | None:
    """The message of the flag `length_stratified`, if the aged fish are clearly no random draw from the measured.

    Kuiper's test compares the lengths of the aged fish and of the others. It is as sensitive to a wider spread,
    which ageing a few fish in each class gives, as to a shift.
    """
    if sample.length_classes is not None or sample.unaged_length is None or not len(sample.length):
        return None
    lengths, position = np.unique(np.concatenate([sample.length, sample.unaged_length]), return_inverse=True)
    aged = np.bincount(position[: len(sample.length)], sample.count, len(lengths))
    unaged = np.bincount(position[len(sample.length) :], sample.unaged_count, len(lengths))
    n_aged, n_unaged = float(aged.sum()), float(unaged.sum())
    if not n_unaged:
        return None
    distance = np.ptp(np.cumsum(aged) / n_aged - np.cumsum(unaged) / n_unaged)
    share_unaged = n_unaged / (n_aged + n_unaged)
    # A few unreadable otoliths may all be from large fish, and still leave the aged fish much like the whole catch.
    if distance * np.sqrt(n_aged * share_unaged) < _KUIPER_LIMIT or distance * share_unaged < 0.05:
        return None
    return (
        f"The lengths of the {n_aged:,.0f} aged fish differ from those of the {n_unaged:,.0f} with no age, "
        "which biases the curve: if fish were chosen for ageing by length class, "
        f"give the width of the classes with {option('length_bins')}."
    )
