import io
import sys
import warnings

import pytest

from sparsemodel.cli import main


@pytest.fixture
def invoke(tmp_path, monkeypatch, capsys):
    """From a command line to the exit status, standard output and standard error, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)  # main replaces it

    def invoke(line, *more, piped=b""):
        monkeypatch.setattr(sys, "argv", ["sparsemodel", *line.split(), *map(str, more)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(piped))))
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return invoke
