"""The measured fish of each cluster and length class, so that a cluster can be drawn with its unaged fish."""

import numpy as np

from jaxvbgf.ages.samples.length_classes import MeasuredFish
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.samples.groups import label_key
from jaxvbgf.samples.labels import labels_of
from jaxvbgf.samples.table import Column
from jaxvbgf.tables import names


def _keys(column: Column, rows: np.ndarray) -> list[str | None]:
    found = labels_of(column, np.isin(np.arange(len(column.values)), rows))
    keys = [label_key(label) for label in found.labels]
    return [keys[code] for code in found.codes[rows].tolist()]


def measured_by_cluster(
    sample: Sample, clusters: Column, aged_rows: np.ndarray, measured: MeasuredFish, measured_rows: np.ndarray
) -> np.ndarray | None:
    """[cluster, class]: the sample's own clusters, and then those in which no fish was aged.

    It is None unless every measured fish has a cluster, and every cluster of aged fish has measured ones.
    """
    assert sample.cluster is not None and sample.length_classes is not None
    table, of_measured = measured.lengths.table, clusters
    if table is not clusters.table:
        if not isinstance(clusters.name, str) or not names.matches(clusters.name, table.names):
            return None
        of_measured = table.column(clusters.name, "cluster")
    codes = dict(zip(_keys(clusters, aged_rows), sample.cluster.tolist(), strict=True))
    keys = _keys(of_measured, measured_rows)
    if None in keys or not codes.keys() <= set(keys):
        return None
    for key in sorted(set(keys) - codes.keys(), key=str):
        codes[key] = len(codes)
    counts = np.zeros((len(codes), len(sample.length_classes.measured)), np.int64)
    places = [codes[key] for key in keys], sample.length_classes.index(measured.length[measured_rows])
    np.add.at(counts, places, 1 if measured.count is None else measured.count[measured_rows].astype(np.int64))
    return counts
