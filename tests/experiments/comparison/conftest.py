import pytest


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture
def no_charts(monkeypatch):
    """Skip the drawing, which takes most of a small run's time and has tests of its own."""
    monkeypatch.setattr("evgym_experiments.report.page.comparison_page", lambda _: "")
    monkeypatch.setattr("evgym_experiments.report.picture.summary_picture", lambda _: b"")
