import json

ROWS = [f"{n / 2},{'' if n == 0 else n % 3},{n % 4 + 0.5}\n" for n in (*range(30), *range(40, 60))]


def test_json(statorwatch, tmp_path):
    (tmp_path / "a.csv").write_text("Time (ms),ia,ib (A)\n" + "".join(ROWS))
    summary = json.loads(statorwatch("inspect", tmp_path / "a.csv", "--json").stdout)
    assert (summary["sample_rate_hz"], summary["samples"]) == (2000, 50)
    assert [(s["name"], s["first"]) for s in summary["signals"]] == [("ia", None), ("ib (A)", 0.5)]
    assert summary["gaps"] == [{"after_sample": 30, "lost_samples": 10}]


def test_an_unstated_rate_is_null(statorwatch, tmp_path):
    (tmp_path / "a.csv").write_text("1.5,2\n0.5,1\n")
    summary = json.loads(statorwatch("inspect", tmp_path / "a.csv", "--json").stdout)
    assert (summary["sample_rate_hz"], summary["samples"]) == (None, 2)


def test_names_stay_text_on_a_terminal(statorwatch, tmp_path):
    (tmp_path / "a.csv").write_text("Time (ms),[bold]ia,\abell\n" + "".join(ROWS))
    shown = statorwatch("inspect", tmp_path / "a.csv").stdout
    assert "50 samples at 2000 Hz" in shown and "after sample 30: 10 missing" in shown
    assert "[bold]ia" in shown and "?bell" in shown


def test_a_mistake_far_into_the_file_is_found(statorwatch, tmp_path):
    (tmp_path / "a.csv").write_text("ia,ib\n" + "1.5,2.5\n" * 100_000 + "1.5,oops\n")
    done = statorwatch("inspect", tmp_path / "a.csv", "--json", status=2)
    assert not done.stdout and 'line 100002: "oops" in ib' in done.stderr
