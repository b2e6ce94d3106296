"""Running any command."""

import pytest
from labs import skip_reports

from mne_trialvar._cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs it in an empty folder, without reports; returns the status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    skip_reports(monkeypatch)
    return lambda *arguments: (main(list(map(str, arguments))), "".join(capsys.readouterr()))
