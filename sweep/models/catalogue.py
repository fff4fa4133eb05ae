"""Find a built-in model by its name."""

from functools import cache

from sweep.errors import InputError, brief, unknown
from sweep.models.built_in import BUILT_IN
from sweep.models.model import Model

MODEL_NAMES = tuple(BUILT_IN)


def resolve_model(model: Model | str) -> Model:
    """A model itself, or the built-in one of that name."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise InputError(
            f"Give a built-in model's name or a sweep.Model, not {brief(model)}. Make one from equations "
            "with sweep.Model(...), or from a function with sweep.Model.from_function(...)."
        )
    if model not in BUILT_IN:
        raise unknown("model", model, MODEL_NAMES)
    return _built_in(model)


@cache
def _built_in(name: str) -> Model:
    return Model(**BUILT_IN[name], name=name)
