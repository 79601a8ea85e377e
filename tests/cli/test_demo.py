from typer.testing import CliRunner

from sparsemodel.cli import app


def test_the_demo_explains_solves_and_cross_checks():
    run = CliRunner().invoke(app, ["demo"])
    assert run.exit_code == 0
    for words in ("read as", "Result: optimal", "Cross-check: Lasso", "OK: the truth is certified"):
        assert words in run.output
    assert "disagrees " not in run.output.replace("no plugin disagrees", "")
