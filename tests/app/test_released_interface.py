"""What release 1.0 offered, which every later release must still offer. More is allowed.

`interface.json` was written by that release, from its own parser, setup and output. Never edit it.
"""

import inspect
import json
import re
import shlex
import shutil
from operator import attrgetter
from pathlib import Path

import pytest
import xarray as xr

import app
from app.cli import build_parser
from tests.support.cameras import script_kinect
from tests.support.runs import Command, start_command

FOLDER = Path(__file__).parents[1] / "fixtures" / "version_1"
RELEASED = json.loads((FOLDER / "interface.json").read_text(encoding="utf-8"))
NONSENSE = [["nonsense"]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "version_1"))


def help_words(capsys, *words):
    with pytest.raises(SystemExit):
        build_parser().parse_args([*words, "--help"])
    return set(re.findall(r"[\w-]+", capsys.readouterr().out))


def dotted_keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in dotted_keys(item, path)}
    if not isinstance(value, dict):
        return set()
    below = (dotted_keys(item, f"{path}{name}.") for name, item in value.items())
    return {path + name for name in value}.union(*below)


def spoilt(value):
    """Copies of a value, each with nonsense under one of its keys."""
    if isinstance(value, dict):
        return [{**value, key: NONSENSE} for key in value]
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [[each] for each in spoilt(value[0])]
    return [NONSENSE]


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_flag_is_offered_and_parsed(capsys, command):
    flags, parse = RELEASED["commands"][command], build_parser().parse_args
    least = shlex.split(f"{command} {flags['required']}")
    options = [shlex.split(option) for option in flags["optional"]]
    # By its whole name, since the parser would also take it as the start of another flag.
    named = {word for words in (least, *options) for word in words if word.startswith("--")}
    assert named <= help_words(capsys, *least[:1])
    for option in options:
        assert parse([*least, *option]) != parse(least), option


def test_every_experiment_is_offered(capsys):
    assert set(RELEASED["twins"]) <= help_words(capsys, "twin")


@pytest.mark.parametrize("field", RELEASED["export_fields"])
def test_every_field_is_exported(capsys, field):
    assert Command(capsys, "export", "wave.nc", "--field", field, "--out", "a.png").status == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("key", RELEASED["setup"])
def test_every_setup_key_is_taken_and_read(key):
    for value in RELEASED["setup"][key]:
        app.load_setup("tank.toml", {key: value})
        for bad in spoilt(value):
            with pytest.raises(app.InputError):
                app.load_setup("tank.toml", {key: bad})


@pytest.mark.parametrize("line", RELEASED["runs"])
def test_every_json_key_is_printed_and_every_variable_written(
    qapp, capsys, monkeypatch, tmp_path, line
):
    released, words = RELEASED["runs"][line], [*line.split(), "--json"]
    script_kinect(monkeypatch, tmp_path, "none")
    if words[0] == "batch":  # Dask's threads would outlive the test
        out, err = start_command(*words).communicate()
    else:
        out, err = attrgetter("out", "err")(Command(capsys, *words))
    assert out, err
    assert set(released["json"]) <= dotted_keys(json.loads(out))
    if "variables" in released:
        with xr.open_dataset("new.nc", decode_times=False) as result:
            assert set(RELEASED["result"]["attributes"]) <= set(result.attrs)
            for name in released["variables"]:
                dimensions, units = RELEASED["result"]["variables"][name]
                if units == "s m-1/3":  # which UDUNITS reads as a third of a second per metre
                    assert "units" not in result[name].attrs and "m^(1/3)" in result[name].long_name
                else:
                    assert result[name].units.partition(" since")[0] == units, name
                assert list(result[name].dims) == dimensions, name


def test_the_public_names_are_there():
    assert set(RELEASED["python"]["names"]) <= set(app.__all__)
    setup = app.load_setup("tank.toml")
    assert isinstance(setup, app.Setup)
    assert set(RELEASED["python"]["setup_attributes"]) <= set(dir(setup))
    assert issubclass(app.InputError, app.TankscopeError) and issubclass(app.InputError, ValueError)
    assert str(app.InputError("Cause. Remedy.")) == "Cause. Remedy."


@pytest.mark.parametrize("name", RELEASED["python"]["signatures"])
def test_every_call_binds_as_it_did(name):
    released = RELEASED["python"]["signatures"][name]
    signature = inspect.signature(attrgetter(name)(app))
    in_order = [argument for argument, kind, _ in released if kind != "keyword_only"]
    assert list(signature.bind(*in_order).arguments) == in_order
    signature.bind(**{argument: None for argument, _, default in released if default is None})
    signature.bind(**{argument: None for argument, _, _ in released})
    for argument, _, default in released:
        assert default in (None, repr(signature.parameters[argument].default)), argument
