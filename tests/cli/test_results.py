import pandas as pd
import pytest

from tests.support import ivp


def test_a_run_is_found_by_id_prefix_latest_or_the_environment(published_store, monkeypatch):
    [run] = ivp("runs", "--store", published_store, "--json").json
    monkeypatch.setenv("IVP_STORE", str(published_store))
    assert {ivp("show", name, "--json").json["run_id"] for name in (run["run_id"], "2024", "latest")} == {run["run_id"]}
    assert "Surfaces repaired" in ivp("show", "latest").out
    assert "has no run '1999'" in ivp("show", "1999", code=2).err


def test_a_csv_export_holds_the_same_numbers_and_never_lands_in_a_set(published_store, tmp_path):
    folder = next((published_store / "sets").iterdir())
    ivp("export", "latest", "--format", "csv", "--out", tmp_path, "--store", published_store)
    for name in ("surfaces", "markets", "correlations"):
        exported = pd.read_csv(tmp_path / f"{name}.csv", engine="pyarrow")
        published = pd.read_parquet(folder / f"{name}.parquet")
        pd.testing.assert_frame_equal(exported, published, check_dtype=False, check_exact=True)
    assert "never changed" in ivp("export", "latest", "--out", folder, "--store", published_store, code=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["runs"], "there is no store"),
        (["run", "missing.csv"], "missing.csv"),
        (["run", "--as-of", "yesterday"], "not a date such as"),
        (["run", "--set", "scenarios.lookback=3"], "unknown setting 'scenarios.lookback'"),
        (["run", "--set", "scenarios.bump=up"], "scenarios.bump"),
        (["run", "--set", "margin.confidence=99"], "margin.confidence"),
        (["run", "--set", "schedule.timezone=Mars"], "not a time zone"),
        (["run", "--set", "nonsense"], "section.key=value"),
        (["run", "--config", "missing.toml"], "missing.toml"),
    ],
)
def test_bad_usage_exits_2_with_a_message_and_makes_no_store(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("IVP_STORE", raising=False)
    assert message in ivp(*arguments, code=2).err
    assert not list(tmp_path.iterdir())


def test_the_demo_keeps_its_simulated_quotes_out_of_a_real_store(tmp_path):
    (tmp_path / "spots.csv").write_text("date,underlying,spot\n2024-01-02,EURUSD,1.1\n")
    ivp("ingest", tmp_path / "spots.csv", "--store", tmp_path / "store")
    assert "holds other quotes" in ivp("demo", "--store", tmp_path / "store", code=2).err
