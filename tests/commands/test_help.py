"""The version, each command's help and example, and completion in a real bash."""

import importlib.metadata
import os
import re
import shlex
import shutil
import subprocess
import sysconfig

import pytest
import typer

from geoplan.commands import app
from geoplan.settings.options import OPTIONS

GROUP = typer.main.get_command(app)
CHOICES = {
    "--radio": "mmwave-28 mmwave-60 nr-3.5 lte-700 line-of-sight",
    "--method": "search exact greedy circle-packing kmeans grid particle-swarm",
    "--effort": "fast normal thorough",
    "--objective": "served coverage sum-rate max-min proportional jain",
}


def test_the_version_is_the_installed_one(run):
    done = run("--version")
    assert done.exit_code == 0
    assert done.stdout == f"geoplan {importlib.metadata.version('geoplan')}\n"


@pytest.mark.parametrize("name", GROUP.commands)
def test_help_has_an_example_that_parses(run, name):
    shown = run(name, "--help")
    assert shown.exit_code == 0
    example = re.search(r"Example: (.+?)\n\n", shown.stdout, re.DOTALL)[1]
    # Long examples are wrapped, at a space or after a hyphen.
    program, command, *words = shlex.split(re.sub(r"(?<=\w-)\n +", "", example))
    assert (program, command) == ("geoplan", name)
    GROUP.commands[name].make_context(name, words)  # Raises at an unknown or missing option.


@pytest.mark.parametrize("name", GROUP.commands)
def test_every_option_is_explained(name):
    assert [option.name for option in GROUP.commands[name].params if not option.help] == []


@pytest.mark.parametrize("option", CHOICES)
def test_help_names_every_choice(option):
    (text,) = [each.help for each in GROUP.commands["plan"].params if option in each.opts]
    assert set(CHOICES[option].split()) <= set(re.findall(r"[\w.-]*\w", text))


def test_every_option_in_a_group_is_on_some_command():
    flags = {flag for each in GROUP.commands.values() for p in each.params for flag in p.opts}
    assert [o.flag for o in OPTIONS.values() if o.flag not in flags] == ["--fence", "--credit"]


def completions(line):
    """Load the completion script into bash, and return what Tab offers at the end of a line."""
    if os.name == "nt" or not shutil.which("bash"):
        pytest.skip("there is no bash")
    script = """
        eval "$(geoplan --show-completion)"
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        _geoplan_completion geoplan
        echo "${COMPREPLY[@]}"
    """
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    done = subprocess.run(
        ["bash", "-c", script, "bash", *line.split(" ")],
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
        check=True,
    )
    return set(done.stdout.split())


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("geoplan e", "environment evaluate export"),
        ("geoplan plan --dtm", "--dtm --dtm-crs --dtm-unit"),
        ("geoplan plan --buildings ", ""),  # With no offer, bash completes the names of files.
    ],
)
def test_bash_completes_commands_and_options(line, offered):
    assert completions(line) == set(offered.split())


@pytest.mark.parametrize("option", CHOICES)
def test_bash_completes_choices(option):
    assert completions(f"geoplan plan {option} ") == set(CHOICES[option].split())


@pytest.mark.parametrize(
    ("option", "placeholder", "ending"),
    [
        ("--ceiling", "M", "Greatest height above the ground. Default: 120."),
        ("--seed", "N", "Default: 0."),
        ("--effort", "LEVEL", "One of fast, normal (default) or thorough."),
        ("--dtm-unit", "m|ft", "The unit of the terrain's elevations."),
        ("--no-fly", "FILE", "It may be repeated."),
    ],
)
def test_help_follows_from_the_setting(option, placeholder, ending):
    (shown,) = [each for each in GROUP.commands["plan"].params if option in each.opts]
    assert shown.metavar == placeholder
    assert shown.help.endswith(ending)
    assert shown.multiple == (option == "--no-fly")
