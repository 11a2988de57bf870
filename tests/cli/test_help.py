"""The help."""

import pytest

from dyncal_pymc.cli import COMMANDS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("command", [each.__name__ for section in COMMANDS.values() for each in section])
def test_every_command_is_listed_and_has_help_of_its_own(dyncal, command):
    assert f" {command} " in dyncal("--help")[1]
    status, text, _ = dyncal(command, "--help")
    assert (status, "--config" in text) == (0, True)
