"""The comparisons pass what only adds, and fail on each kind of break."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import pytest
from compatibility import breaks, changes, json_breaks, json_keys
from probes import keys_of
from pydantic import create_model
from python_surface import describe


def function(parameters):
    scope = {}
    exec(f"def f({parameters}): pass", scope)
    return {"f": describe(scope["f"])}


@pytest.mark.parametrize(
    ("now", "problem"),
    [
        ("a, b=1, *, c=None", None),
        ("a, b=1, d=2, *, c=None, e=3", None),
        ("a=0, b=1, c=None", None),
        ("a, *, c=None", "the parameter b is gone"),
        ("x, b=1, *, c=None", "the parameter a is gone"),
        ("a, /, b=1, *, c=None", "the parameter a is gone"),
        ("a, d=2, b=1, *, c=None", "the parameter b has moved"),
        ("a, *, b=1, c=None", "the parameter b has moved"),
        ("a, b=2, *, c=None", "the default of b was 1, and is 2"),
        ("a, b=1, *, c", "the default of c was None, and is gone"),
        ("a, b=1, *, c=None, d", "the new parameter d is required"),
    ],
)
def test_a_signature(now, problem):
    found = breaks(function("a, b=1, *, c=None"), function(now))
    assert next(found, None) == (problem and f"f: {problem}")


def test_a_positional_only_parameter_may_be_renamed_and_stars_must_stay():
    assert list(breaks(function("a, /"), function("b"))) == []
    assert list(breaks(function("**k"), function(""))) == ["f: the parameter with ** is gone"]


def test_a_class():
    @dataclass
    class Was:
        __module__ = "gridbound"
        size: int

        def ask(self): ...

        def tell(self, news): ...

    @dataclass
    class Grown(Was):
        __module__ = "gridbound"
        rate: float = 0.5

        def suggest(self): ...

    @dataclass
    class Broken(ABC):
        __module__ = "gridbound"
        count: int
        ask = 1

        def tell(self, news, more):
            return more

        @abstractmethod
        def suggest(self): ...

    assert list(breaks({"A": describe(Was)}, {"A": describe(Grown)})) == []
    assert list(breaks({"A": describe(Was)}, {"B": describe(Was)})) == ["A is gone"]
    assert list(breaks({"A": describe(Was)}, {"A": describe(Broken)})) == [
        "A: the parameter size is gone",
        "A: the new parameter count is required",
        "A: a subclass must now define suggest",
        "A: ask: it was (), and is attribute",
        "A: size is gone",
        "A: tell: the new parameter more is required",
    ]


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"extra": (int, 0), "rule": (Literal["a", "b", "c"], "a")}, None),
        ({"size": None}, "size is gone"),
        ({"size": (int, 5)}, "size: 'default' was 4, and is 5"),
        ({"extra": (int, ...)}, "extra is now required"),
        ({"rule": (Literal["a"], "a")}, "rule: b is no longer among its entries"),
    ],
)
def test_the_keys_of_a_study_file(change, problem):
    def keys(fields):
        model = create_model("Keys", **{name: each for name, each in fields.items() if each})
        return {"keys": {"keys": keys_of(model)}}

    was = {"size": (int, 4), "rule": (Literal["a", "b"], "a")}
    assert list(breaks(keys(was), keys(was | change))) == ([f"keys: {problem}"] if problem else [])


def test_a_flag_and_a_base_class():
    def command(takes):
        return {"plan": {"keys": {"--force": {"takes": takes}}}}

    assert list(breaks(command("nothing"), command("a value"))) == [
        "plan: --force: 'takes' was nothing, and is a value"
    ]
    assert list(breaks({"E": {"bases": ["ValueError"]}}, {"E": {"bases": []}})) == [
        "E: ValueError is no longer among its bases"
    ]


def test_json_keys():
    was = json_keys({"gap": None, "seed": 0, "rows": [{"bus": 1, "mw": None}, {"mw": 2.0}]})
    grown = json_keys({"gap": 0.1, "seed": 0, "rows": [{"bus": 1, "mw": 2, "kv": 3}], "new": 1})
    assert list(json_breaks(was, grown)) == []
    assert list(json_breaks(was, json_keys({"seed": 0, "rows": [{"node": 1, "mw": "2"}]}))) == [
        "gap is gone",
        "rows[].bus is gone",
        "rows[].mw was number, and is text",
    ]


def test_changed_values_are_named():
    was = {"cost": 10.0, "rows": [{"bus": 1}], "order": [1, 2], "status": "optimal"}
    assert list(changes(was, was | {"cost": 10 + 1e-9, "new": 1}, 1e-6)) == []
    assert list(changes(was, {"cost": 10.1, "rows": [{"bus": 2}], "order": [1]}, 1e-6)) == [
        "cost was 10.0, and is 10.1",
        "rows[0].bus was 1, and is 2",
        "order was [1, 2], and is [1]",
        "status is gone",
    ]
