"""Every model, and the choice of some by name, field or tag."""

from importlib import import_module
from pkgutil import iter_modules

from benchmarks import fields
from benchmarks.model import TAGS, Model

FIELDS = [module.name for module in iter_modules(fields.__path__)]
Groups = dict[str, list[Model]]  # by the words that chose them


def _collect() -> dict[str, Model]:
    models: dict[str, Model] = {}
    for field in FIELDS:
        for found in vars(import_module(f"{fields.__name__}.{field}")).values():
            if isinstance(found, Model) and found.field == field:
                if found.name in (*models, *FIELDS, *TAGS):
                    raise ValueError(f"{found.name} already names a model, a field or a tag")
                models[found.name] = found
    return models


MODELS = _collect()


def select(choice: str) -> list[Model]:
    """The models that answer to a name, a field or a tag, or to all of several joined by "+"."""
    words = set(choice.split("+"))
    if unknown := words - {*MODELS, *FIELDS, *TAGS}:
        raise ValueError(f"no such model, field or tag: {', '.join(map(repr, sorted(unknown)))}")
    return [model for model in MODELS.values() if words <= model.words]


def members(groups: Groups) -> list[Model]:
    """Each once."""
    return list(dict.fromkeys(model for models in groups.values() for model in models))
