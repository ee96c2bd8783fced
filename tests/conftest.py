import gc
import os
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

from jaxvbgf.cli.main import run

jax.config.update("jax_numpy_rank_promotion", "raise")
gc.set_threshold(50_000)  # tracing makes many objects and little garbage


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data files. With JAXVBGF_REQUIRE_DATA set, their absence is a failure."""
    folder = os.environ.get("JAXVBGF_DATA_DIR")
    if not folder or not (Path(folder) / "Mosquitofish.csv").is_file():
        reason = "JAXVBGF_DATA_DIR does not name a folder with the public data files (see docs/architecture.md)"
        (pytest.fail if os.environ.get("JAXVBGF_REQUIRE_DATA") else pytest.skip)(reason)
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def shared_compiled_code(tmp_path_factory):
    """Tests and the commands that they start share one cache of compiled code, away from the user's."""
    from jaxvbgf.runtime.cache import use_cache

    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXVBGF_CACHE_DIR", str(base.parent if "PYTEST_XDIST_WORKER" in os.environ else base))
        patch.delenv("JAXVBGF_NO_CACHE", raising=False)
        use_cache(True)
        yield


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process."""
    monkeypatch.setenv("COLUMNS", "80")

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return call
