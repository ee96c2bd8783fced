"""From what is typed after --model to a model, which may be the user's own."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxvbgf.options.values import read_object

if TYPE_CHECKING:
    from jaxvbgf.models.base import Model


def read_model(name: str) -> "str | Model":
    """A model's name as it is; or FILE.py:NAME, as the function or custom model that it names."""
    if ".py" not in name:
        return name
    from jaxvbgf.models.base import Model
    from jaxvbgf.models.custom import custom_model

    found = read_object(name, "--model")
    return found if isinstance(found, Model) else custom_model(found)


def read_models(names: Sequence[str]) -> "list[str | Model] | None":
    return [*map(read_model, names)] or None
