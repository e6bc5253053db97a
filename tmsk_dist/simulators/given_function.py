"""A simulator that Python has given as an object: a function, a lambda, a closure, a class or an instance."""

import inspect
import io
import os
import pickle
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import cloudpickle

from tmsk_dist.errors import InputError, SimulatorError
from tmsk_dist.simulators.calling import Inputs, as_calls
from tmsk_dist.simulators.digests import ObjectGraph, digest
from tmsk_dist.simulators.generators import GLOBAL_GENERATORS, global_generator

TARGET = "python:function"  # stands for it in a study's specification


class Pickled(NamedTuple):
    name: str
    forms: list[bytes]  # the function with its options, tried in turn
    path: list[str]  # where its own imports are found

    def load(self) -> tuple[Any, dict[str, Any]]:
        sys.path += [folder for folder in self.path if folder not in sys.path]
        for form in self.forms[:-1]:
            with suppress(Exception):
                return pickle.loads(form)
        return pickle.loads(self.forms[-1])


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """`from random import gauss` holds a global generator, and a copy of that would not heed `random.seed`."""
        for library, generator in GLOBAL_GENERATORS.items():
            if value is generator:
                return global_generator, (library,)
        return super().reducer_override(value)


class Function:
    def __init__(self, function: Any) -> None:
        self.function, self.name = function, getattr(function, "__name__", type(function).__name__)
        self.digest = digest(function)

    def pickled(self, inputs: Inputs, options: dict[str, Any], fidelities: Sequence[Any] = ()) -> Pickled:
        """The user's own modules go as they are in memory, since a worker may lack them or hold other versions."""
        if not inspect.isclass(self.function):
            try:
                as_calls(self.function, self.name, inputs, options, fidelities, is_from_file=False)
            except SimulatorError as error:
                raise InputError(str(error)) from None
        sent, forms, problem = (self.function, options), [], None
        for modules in (ObjectGraph(sent).modules, {}):
            with ExitStack() as registered:
                for name in modules.keys() - cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(modules[name])
                    registered.callback(cloudpickle.unregister_pickle_by_value, modules[name])
                try:
                    _Pickler(form := io.BytesIO()).dump(sent)
                    forms.append(form.getvalue())
                except Exception as error:  # an object's own pickling can raise anything
                    problem = error
        if not forms:
            raise InputError(
                f"The simulator is sent to other processes, but it uses something that cannot be ({problem}); "
                "open files, locks and connections inside it, or in the __init__ of a class."
            )
        return Pickled(self.name, list(dict.fromkeys(forms)), [os.path.abspath(folder) for folder in sys.path])
