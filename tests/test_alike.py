import numpy as np
import pytest

from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.alike import alike


@pytest.mark.parametrize("is_sorted", [False, True])
def test_sets_are_those_of_numpy(is_sorted):
    columns = np.random.default_rng(0).integers(-2, 3, (3, 400)) / 2
    columns = np.sort(columns) if is_sorted else columns
    _, firsts, codes = np.unique(columns, axis=1, return_index=True, return_inverse=True)
    found = alike(columns, 400)
    assert (found.firsts == firsts).all() and (found.codes == codes.ravel()).all()
    assert alike([], 3).codes.tolist() == [0, 0, 0]


@pytest.mark.parametrize("ages", [19, 5000])
def test_many_fish_are_arranged_as_few_are(ages):
    age, length, weight = np.random.default_rng(0).integers(1, [[ages], [50], [4]], (3, 30_000)) / 2
    fish, order = (
        Catch(age[None], length[None], weight[None]).arranged(with_units=False),
        np.lexsort((weight, length, age)),
    )
    assert (np.vstack([fish.age, fish.length, fish.weight]) == [age[order], length[order], weight[order]]).all()
