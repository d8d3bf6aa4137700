import sys

import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from jaxboot._cli import app


@pytest.fixture
def jaxboot(tmp_path, monkeypatch):
    """The command, run in an empty folder. It must exit with `status` and no traceback."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def invoke(*arguments, status=0):
        outcome = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return invoke


@pytest.fixture
def unsaved_plots(monkeypatch):
    """Plots are drawn and not rendered, which is most of a small run's time. Gives the figures."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    return figures
