"""Data to try the package on."""

import os
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from jaxvbgf.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load"]

_ADDRESS = (
    "https://raw.githubusercontent.com/fishR-Core-Team/FSAdata/2db85a9eaed25f9d13be5a3a5fde5dce0cf125c7/data-raw/"
)
_SIMULATED = ("example", "lengths", "tags", "joint_ages", "joint_tags", "joint_lengths")
_FILES = {
    "bonito": ("Bonito.csv", "e205debc2e526f2539d7f4b6770c79041d840be5c4aa3b06b76cf90b4e4d444f"),
    "mosquitofish": ("Mosquitofish.csv", "0c482c63853de5f582e4c25aa799cb0de69e0cd0ce2ac5f59be0c69f70605acc"),
}


def load(name: str) -> "pd.DataFrame":
    """Load a data set by name.

    - "example": simulated fish that ship with the package. Columns `age` and `length`.
    - "lengths": simulated length frequencies that ship with it too. Columns `date`, `length` and `count`.
    - "tags": a simulated tagging study that ships with the package. It has sex, and the date and length of
      release and recapture.
    - "joint_ages", "joint_tags" and "joint_lengths": three kinds of data from one simulated stock, for `fit_joint`.
    - "bonito": 251 Australian bonito, with `age` in years and `fl` in cm. Collected by Stewart,
      Robbins, Rowling, Hegarty and Gould (2013), Marine and Freshwater Research 64:671.
    - "mosquitofish": 9,126 mosquitofish from ten sites (`sitenum`), with `age2` in years and `sl`
      in mm. Collected by Carmona-Catot, Santos, Tedesco and García-Berthou (2014), Ecosphere 5:134.

    The last two come from the R package FSAdata (GPL 2 or later) and are not part of this package.
    They are read from the folder that the environment variable JAXVBGF_DATA_DIR names, if it is set.
    Otherwise they are downloaded once, checked against a checksum and kept in the user's cache.
    """
    from jaxvbgf.tables.read import read_table

    key = str(name).casefold()
    if key in _SIMULATED:
        with (resources.files("jaxvbgf.data") / f"{key}.csv").open("rb") as stream:
            return read_table(stream)
    if key not in _FILES:
        raise unknown("data set", name, [*_SIMULATED, *_FILES])
    file, checksum = _FILES[key]
    if not (folder := os.environ.get("JAXVBGF_DATA_DIR")):
        return read_table(_download(file, checksum))
    path = Path(folder).expanduser() / file
    if not path.is_file():
        raise InputError(
            f"JAXVBGF_DATA_DIR names {folder!r}, which has no {file}. "
            "Put the file there, or unset the variable to download it."
        )
    return read_table(path)


def _download(file: str, checksum: str) -> str:
    import pooch

    address = _ADDRESS + file
    try:
        return str(pooch.retrieve(address, f"sha256:{checksum}", fname=file, path=pooch.os_cache("jaxvbgf")))
    except (OSError, ValueError) as error:
        wrong_file = not isinstance(error, OSError)
        cause = "its checksum is wrong" if wrong_file else f"{type(error).__name__}; are you offline?"
        raise InputError(
            f"Could not download {address} ({cause}). "
            "Put a copy in a folder and name that folder in the environment variable JAXVBGF_DATA_DIR."
        ) from error
