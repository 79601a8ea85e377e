from typer.testing import CliRunner

from sparsemodel.cli import app


def test_the_demo_explains_solves_and_cross_checks():
    run = CliRunner().invoke(app, ["demo"])
    assert run.exit_code == 0
    for words in ("read as", "Result: optimal", "Cross-check: Lasso", "OK: the truth is certified"):
        assert words in run.output
    first_screen = "\n".join(run.output.splitlines()[:24])
    assert "Result: optimal" in first_screen and "IBM 0, AAPL 0.05" in first_screen
    assert "refused" not in run.output
    assert "disagrees " not in run.output.replace("no plugin disagrees", "")
