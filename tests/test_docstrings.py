"""Every public function, class, method and property has a docstring with an example, and the examples hold."""

import doctest
import functools
import inspect
import types

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tensortoc as toc
import tensortoc.jax
import tensortoc.reference
import tensortoc.torch

MODULES = [toc, tensortoc.torch, tensortoc.jax, tensortoc.reference]


def public(module):
    """Each exported function and class, and the methods and properties that a class has from this package."""
    exported = [getattr(module, name) for name in module.__all__]
    for name, item in zip(module.__all__, exported, strict=True):
        if not callable(item) or isinstance(item, types.GenericAlias):
            continue
        yield f"{module.__name__}.{name}", item
        for base in getattr(item, "__mro__", ()):
            if base is item or (base.__module__.startswith("tensortoc") and base not in exported):
                for key, member in vars(base).items():
                    documented = inspect.isroutine(member) or isinstance(member, property | functools.cached_property)
                    if documented and (key == "__call__" or not key.startswith("_")):
                        yield f"{module.__name__}.{name}.{key}", member


PUBLIC = {name: item for module in MODULES for name, item in public(module)}
DOCSTRINGS = {name: item.__doc__ or "" for name, item in [*PUBLIC.items(), *((m.__name__, m) for m in MODULES)]}


def test_functions_methods_and_properties_are_found():
    names = "fit Field.d Field.__call__ Axis.lo ConstrainedExpression.interpolant torch.ConstrainedNetwork.forward"
    assert {f"tensortoc.{name}" for name in names.split()} <= set(PUBLIC)


def test_everything_public_has_a_description_and_an_example():
    assert not [name for name in PUBLIC if not DOCSTRINGS[name].partition(">>>")[0].strip()]
    assert not {name for name in PUBLIC if ">>>" not in DOCSTRINGS[name]}


class Checker(doctest.OutputChecker):
    """Lets an example name an error without its private module."""

    def check_output(self, want, got, optionflags):
        return super().check_output(want, got.removeprefix("tensortoc._errors."), optionflags)


@pytest.mark.parametrize("name", [name for name, text in DOCSTRINGS.items() if ">>>" in text])
def test_example_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {"np": np, "toc": toc}, name, None, 0)
    failed, tried = doctest.DocTestRunner(Checker(), verbose=False, optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert tried and not failed
