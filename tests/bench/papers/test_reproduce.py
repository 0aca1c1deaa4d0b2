import re

import pandas as pd
from click.testing import CliRunner

from nsobench._cli import main
from nsobench._papers import exhibits, lab


def test_reproducing_twice_gives_the_same_complete_folder(tmp_path, monkeypatch, request):
    saved = list(lab.CONVEX)
    request.addfinalizer(lambda: lab.CONVEX.__setitem__(slice(None), saved))
    lab.CONVEX[:] = ["lq"]
    monkeypatch.setattr(exhibits, "BUDGET", 30)
    monkeypatch.setattr(exhibits, "REPAIR_PROBLEMS", ["lq"])

    def contents():
        result = CliRunner().invoke(main, ["reproduce", "--out", str(tmp_path)])
        assert result.exit_code == 0, result.output
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    (tmp_path / "notes.txt").write_text("mine")
    first = contents()
    assert contents() == first
    assert first[tmp_path / "notes.txt"] == b"mine"

    claims = pd.read_parquet(tmp_path / "claims.parquet")
    assert list(claims) == ["paper", "claim", "statement", "verdict", "evidence"]
    assert len(claims) >= 24
    pages = (tmp_path / "README.md").read_text("utf-8") + (tmp_path / "index.html").read_text(
        "utf-8"
    )
    linked = {tmp_path / link for link in re.findall(r"(?:figures|tables)/[\w.-]+", pages)}
    assert linked == {*tmp_path.glob("figures/*"), *tmp_path.glob("tables/*")}


def test_a_users_readme_is_not_overwritten(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    result = CliRunner().invoke(main, ["reproduce", "--out", str(tmp_path)])
    assert result.exit_code == 2
    assert "README.md" in result.output
    assert (tmp_path / "README.md").read_text() == "mine"
