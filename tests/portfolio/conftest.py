import pytest
from click.testing import CliRunner
from portfolio.policy_samples import ENDOWMENT

from productdsl.cli import cli


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "e.product").write_text(ENDOWMENT)
    return tmp_path


@pytest.fixture
def run(folder):
    def run(*arguments, exits=0):
        result = CliRunner().invoke(cli, list(arguments), catch_exceptions=False)
        assert result.exit_code == exits, result.output
        return result

    return run


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr("productdsl.files.text_encoding.BLOCK_BYTES", 700)
    monkeypatch.setattr("productdsl.portfolio.policy_file.FIRST_ROWS", 7)
