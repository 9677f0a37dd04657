"""Every name, argument, command and flag of release 0.1 is still accepted."""

import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
from interface import arguments, commands

import pbhinfer as pbh

RELEASE = json.loads((Path(__file__).parent / "0.1.json").read_text())


def test_every_name_is_still_exported():
    assert set(RELEASE["names"]) <= set(pbh.__all__)


@pytest.mark.parametrize("name", RELEASE["python"])
def test_every_call_still_binds(name):
    function, before = reduce(getattr, name.split("."), pbh), RELEASE["python"][name]
    signature, now = inspect.signature(function), {entry["name"]: entry for entry in arguments(function)}
    signature.bind(**{entry["name"]: 0 for entry in before})
    signature.bind(**{entry["name"]: 0 for entry in before if entry["required"]})
    positional = [entry["name"] for entry in before if entry["positional"]]
    bound = signature.bind_partial(*positional).arguments
    assert all(value == key for key, value in bound.items() if isinstance(value, str))
    for entry in before:
        if "default" in entry and entry["name"] in now:
            assert now[entry["name"]].get("default") == entry["default"], entry["name"]


@pytest.mark.parametrize("command", RELEASE["commands"])
def test_every_flag_still_exists_and_no_new_one_is_required(command):
    before, now = RELEASE["commands"][command], commands()[command]
    assert {flag: now.get(flag) for flag in before} == before
    assert not any(entry["required"] for flag, entry in now.items() if flag not in before)
