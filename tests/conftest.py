import pytest
from hypothesis import settings

from dyncal_pymc.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def new_runs_are_ordinary(monkeypatch):
    """The effect of a run that has no standards is then normal, as dense algebra needs."""
    monkeypatch.setattr("dyncal_pymc.model.components.run_outliers.USUAL_EXCESS", 0.0)


@pytest.fixture
def dyncal(capsys):
    """Run the command in this process, and give its status, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return run
