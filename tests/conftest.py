import importlib.util
import os
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from skwind import ConvolutionalNetwork
from skwind._cli import main

# No test, and no process that one starts, may download BirdNET's weights from their real address.
os.environ["SKWIND_BIRDNET_URL"] = "none"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def field():
    """The folder of real recordings, which is other people's data and not in the project."""
    if not os.environ.get("SKWIND_SHARED"):
        pytest.skip("needs real recordings: set SKWIND_SHARED to the folder that holds field/")
    return Path(os.environ["SKWIND_SHARED"]).resolve() / "field"


@pytest.fixture(scope="session")
def scenes(field):
    """The module that mixes those recordings into scenes and scores them."""
    return import_beside(field, "scenes")


@pytest.fixture(scope="session")
def surveys(field):
    """The module that scores a recogniser on those recordings, in a survey full of other birds."""
    import_beside(field, "labelled")
    return import_beside(field, "surveys")


def import_beside(field, name):
    spec = importlib.util.spec_from_file_location(name, field.parent / f"{name}.py")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def short_training(monkeypatch):
    """Train the default network briefly, which is enough for synthetic calls."""
    monkeypatch.setattr(ConvolutionalNetwork.__init__, "__defaults__", (120, 1, 16))


@pytest.fixture
def skwind():
    """Run the command in this process, and check its exit status."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return run
