"""Every name, argument, command, flag and run-file key of every release is still accepted."""

import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
from interface import arguments, attributes, commands, run_file_keys

import pbhinfer as pbh

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))}


def each(section):
    return [(release, name) for release, record in RELEASES.items() for name in record[section]]


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_is_still_exported(release):
    assert set(RELEASES[release]["names"]) <= set(pbh.__all__)
    for name in RELEASES[release].get("properties", ()):
        assert hasattr(getattr(pbh, name.split(".")[0]), name.split(".")[1]), name
    assert set(RELEASES[release].get("attributes", ())) <= set(attributes())


@pytest.mark.parametrize("release", RELEASES)
def test_every_run_file_key_is_still_read(release):
    now = run_file_keys()
    for section, keys in RELEASES[release].get("run file", {}).items():
        assert set(keys) <= set(now[section]), section


@pytest.mark.parametrize(("release", "name"), each("python"))
def test_every_call_still_binds(release, name):
    function, before = reduce(getattr, name.split("."), pbh), RELEASES[release]["python"][name]
    signature, now = inspect.signature(function), {entry["name"]: entry for entry in arguments(function)}
    signature.bind(**{entry["name"]: 0 for entry in before})
    signature.bind(**{entry["name"]: 0 for entry in before if entry["required"]})
    positional = [entry["name"] for entry in before if entry["positional"]]
    bound = signature.bind_partial(*positional).arguments
    assert all(value == key for key, value in bound.items() if isinstance(value, str))
    for entry in before:
        if "default" in entry and entry["name"] in now:
            assert now[entry["name"]].get("default") == entry["default"], entry["name"]


@pytest.mark.parametrize(("release", "command"), each("commands"))
def test_every_flag_still_exists_and_no_new_one_is_required(release, command):
    before, now = RELEASES[release]["commands"][command], commands()[command]
    for flag, entry in before.items():  # one that has learnt to repeat still takes one value
        assert now.get(flag) in (entry, entry | {"repeats": True}), flag
    assert not any(entry["required"] for flag, entry in now.items() if flag not in before)
