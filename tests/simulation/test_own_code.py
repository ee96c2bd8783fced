"""A study resumes only with the version of a user's code that began it."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import jaxvbgf as vb
from jaxvbgf.simulation.fingerprint import Fingerprint

TRUTH = {"model": "typical", "Linf": 50, "K": 0.4, "t0": -0.5, "sigma": 0.2}
SAMPLING = {"n": 60, "max_age": 6, "visits_per_year": 2}


class Power(vb.ErrorModel):
    name, description, positive = "power", "a power of length", True

    def __init__(self, power):
        self.power = power

    def spread(self, expected):
        return expected**self.power


def study(error="normal", models=("typical",), **truth):
    return vb.Study(truth=TRUTH | truth, sampling=SAMPLING, datasets=12, models=models, error=error)


def test_the_fingerprint_holds_what_true_and_fitted_code_computes():
    def tabled(last):
        table = np.append(np.ones(5000), last)  # only fish older than any trial age meet the last entry
        return vb.custom_model(lambda t, a: a * jnp.interp(t, np.linspace(0, 99, 5001), table), name="tabled")

    for design in (lambda v: study(Power(v)), lambda v: study(noise=Power(v)), lambda v: study(models=[tabled(v)])):
        assert design(0.5).fingerprint == design(0.5).fingerprint != design(0.6).fingerprint
    assert Fingerprint.parse(study().fingerprint).code == ""


def as_an_earlier_release_wrote(folder):
    index = json.loads((folder / "study.json").read_text())
    design = Fingerprint.parse(index["fingerprint"]).design
    (folder / "study.json").write_text(json.dumps(index | {"fingerprint": design}))
    for file in folder.glob("*.npz"):
        np.savez(file, **dict(np.load(file)) | {"fingerprint": design})


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
@pytest.mark.parametrize("earlier", [False, True])
def test_a_study_resumes_with_the_same_code_and_stops_with_edited_code(tmp_path, earlier):
    noise = Power(0.5)
    first = vb.simulate(study(noise=noise), out=tmp_path)
    if earlier:
        as_an_earlier_release_wrote(tmp_path / "blocks")
    files = {file: file.read_bytes() for file in (tmp_path / "blocks").glob("*.npz")}
    noise.power = 0.6
    with pytest.raises(vb.InputError, match="another version of your own"):
        vb.simulate(study(noise=noise), out=tmp_path)
    assert all(file.read_bytes() == content for file, content in files.items())
    again = vb.simulate(study(noise=Power(0.5)), out=tmp_path)
    assert again.resumed == 12 and again.fits.equals(first.fits)
