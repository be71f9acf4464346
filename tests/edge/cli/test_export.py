import csv
import io
import json
import os

import pytest

from edge.alarms import Request
from edge.config.load import load_config
from edge.service import Service
from edge.service.status import submit
from edge.store.export import TABLES, cell, export
from tests.support.service import Hardware, finding, seed_alarms, site

FORMULA = '=HYPERLINK("x", "ü")'


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    config = site(tmp_path_factory.mktemp("export"))
    found = finding(component="@main", evidence={"level_db": -40.5})
    seed_alarms(config.parent / "state", found, origin="measured")
    submit(config.parent / "state", Request("acknowledge", "-2+3", FORMULA))
    Service(load_config(config), source=Hardware([1] * 70)).run()
    return config


@pytest.mark.parametrize(
    "text", ["=1", "+1", "-1+2", "@A1", " =1", "\t=1", "a;=1", 'a;"=1', "a\n=1"]
)
def test_no_cell_starts_a_formula_whatever_the_separator(text):
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(cell(text)), delimiter=separator)
        assert not any(c.strip().startswith(tuple("=+-@")) for row in rows for c in row)


@pytest.mark.parametrize("value", [-40.5, "drive-end; a = 1", None, ""])
def test_ordinary_values_are_left_alone(value):
    assert cell(value) == value


def test_csv_marks_text_and_json_keeps_it(statorwatch, config, tmp_path):
    (row,) = csv.DictReader(io.StringIO(statorwatch("export", "-c", config).stdout))
    assert (row["component"], row["note"]) == ("'@main", f"'{FORMULA}")
    assert json.loads(row["evidence"]) == {"level_db": -40.5}
    statorwatch("export", "-c", config, "alarms", "-o", tmp_path / "out.json")
    (alarm,) = json.loads((tmp_path / "out.json").read_text())
    assert (alarm["component"], alarm["note"]) == ("@main", FORMULA)


def test_a_narrow_code_page_loses_no_text(statorwatch, config):
    cyrillic = os.environ | {"PYTHONIOENCODING": "koi8-r"}
    assert "ü" in statorwatch("export", "-c", config, env=cyrillic).stdout
    assert '"\\xfc"' in statorwatch("alarms", "-c", config, env=cyrillic).stdout


@pytest.mark.parametrize("table", TABLES)
def test_every_table_has_the_same_rows_in_both_forms(config, table):
    as_csv, as_json = io.StringIO(), io.StringIO()
    count = export(config.parent / "state", table, as_csv, as_json=False)
    export(config.parent / "state", table, as_json, as_json=True)
    header, *rows = csv.reader(io.StringIO(as_csv.getvalue()))
    objects = json.loads(as_json.getvalue())
    assert len(rows) == len(objects) == count and bool(count) == (table not in ("gaps", "repairs"))
    assert all(list(entry) == header for entry in objects)


@pytest.mark.parametrize("target", ["site.toml", "state/statorwatch.db", "no/such/folder.csv"])
def test_a_wrong_output_is_refused(statorwatch, config, target):
    assert (
        target in statorwatch("export", "-c", config, "-o", config.parent / target, status=2).stderr
    )
