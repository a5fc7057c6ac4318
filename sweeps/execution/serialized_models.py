"""A model with its code inside, for workers that cannot see its files, or see other versions of them."""

import io
import marshal
import pickle
import sys
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from ...models.base import Model
from ...models.code import is_own_module, package_of
from ...models.identity import fingerprint
from ...models.tracing.syntax import receive_sources, sources_of
from ..errors import SweepError
from ..reading.loading import modules_of
from ..reading.own_modules import OwnModules


class SerializedModel(NamedTuple):
    """A model, the modules that it imports as it runs, and the `run` that it is for.

    A worker has one copy of a class, which each unpacking updates. So each run's serialized models must be unpacked
    anew.
    """

    model: Model
    modules: OwnModules
    run: str


def shipped(model: Model, run: str) -> bytes:
    """Pickle a model with its code, and that of the user's modules that the code draws on."""
    found = fingerprint(model)
    serialized = SerializedModel(model, OwnModules(found.imported, modules_of(type(model)).token), run)
    modules = _modules_drawn_on(model, found.modules)
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickler = _Pickler(content := io.BytesIO())
        pickler.dump(serialized)
        return pickle.dumps((content.getvalue(), {file: sources_of(file) for file in sorted(pickler.files)}))
    except Exception as error:
        raise SweepError(f"The model cannot be sent to the workers: {error}. Use --scheduler threads.") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@lru_cache(maxsize=16)
def unpacked(content: bytes) -> SerializedModel:
    """A model stays unpacked on a worker, and with it its compiled code and its tables."""
    serialized, sources = pickle.loads(content)
    receive_sources(sources)
    return pickle.loads(serialized)


class _Pickler(cloudpickle.Pickler):
    """Keeps the names of the code's files, which cloudpickle drops, and lists them. Compiling needs the source."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.files: set[str] = set()

    def reducer_override(self, obj: Any) -> Any:
        if not isinstance(obj, CodeType):
            return super().reducer_override(obj)
        self.files.add(obj.co_filename)
        return marshal.loads, (marshal.dumps(obj),)


def _modules_drawn_on(model: Model, reached: set[str]) -> list[ModuleType]:
    """The model's module, the user's modules that it reaches, and those that their members come from."""
    modules: dict[str, ModuleType] = {}
    waiting = [sys.modules.get(name) for name in (type(model).__module__, *reached)]
    for module in waiting:
        if module is None or module.__name__ in modules or package_of(module) == "arrayrqmc":
            continue
        is_wanted = module.__name__ == type(model).__module__ or is_own_module(module)
        if is_wanted and module.__name__ in sys.modules:
            modules[module.__name__] = module
            for member in list(vars(module).values()):
                is_module = isinstance(member, ModuleType)
                waiting.append(member if is_module else sys.modules.get(getattr(member, "__module__", "")))
    return list(modules.values())
