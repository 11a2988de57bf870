"""The help, in its sections."""

from dyncal_pymc.cli import COMMANDS
from dyncal_pymc.cli.flags import OPTION_SECTIONS


def test_every_command_is_listed_with_its_whole_first_sentence(dyncal):
    words = " ".join(dyncal("--help")[1].split())
    for command in COMMANDS:
        assert f"{command.__name__} {command.__doc__.split('. ')[0]}" in words
    assert "..." not in words.partition("Options:")[2]


def test_only_the_options_of_calibrates_own_output_are_in_no_section(dyncal):
    text = dyncal("calibrate", "--help")[1]
    own = text.partition("\nOptions:\n")[2].partition("\n\n")[0]
    flags = {line.split()[0] for line in own.splitlines() if line.startswith("  --")}
    assert flags == {
        "--config",
        "--force",
        "--out",
        "--report",
        "--save",
        "--compact",
        "--validate",
        "--residuals",
        "--prob",
        "--method",
        "--help",
    }
    assert all(f"\n{title}:\n" in text for title in OPTION_SECTIONS)
