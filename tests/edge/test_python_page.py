import pkgutil
import re
from pathlib import Path

from tests.releases.offer import command
from tests.support.service import WINDING_FAULT, site

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text()


def test_its_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command("simulate", "-c", site(tmp_path, WINDING_FAULT), "-o", "capture.wav", "--duration", 5)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    printed = capsys.readouterr().out
    assert printed == "fault with partial coverage\nalarm stator_winding on stator\n"


def test_every_name_on_it_exists():
    names = re.findall(r"`((?:edge|drivers|sim)\.[\w.]+)`", PAGE)
    assert len(names) > 20 and all(map(pkgutil.resolve_name, names))
