from pathlib import Path

import pytest

from drivers.errors import InputError
from edge.clock import stamp
from edge.offline.archive import Index, dated, rpm_in, time_in


@pytest.mark.parametrize(
    ("name", "at", "rpm"),
    [
        ("data-20130311T030024Z", "2013-03-11T03:00:24Z", None),
        ("WT07_2026-12-05T0200_1771rpm", "2026-12-05T02:00:00Z", 1771),
        ("WT07_2026-12-05_1500rpm", "2026-12-05T00:00:00Z", 1500),
        ("2026-12-05_2000Hz", "2026-12-05T00:00:00Z", None),
        ("2004.02.12.10.32.39", "2004-02-12T10:32:39Z", None),
        ("rpm1203.5 20261205_143000", "2026-12-05T14:30:00Z", 1203.5),
        ("2026-12-05 14-30-00+0100", "2026-12-05T13:30:00Z", None),
        ("2026-12-05/0200", "2026-12-05T02:00:00Z", None),
        ("05-12-2026", None, None),
        ("serial 20269999", None, None),
    ],
)
def test_what_a_name_says(name, at, rpm):
    when = time_in(name)
    assert (when and stamp(when), rpm_in(name)) == (at, rpm)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("file,time,rpm\nå.wav,2026-12-05T02:00:00+01:00,1771.5\n", "utf-8"),
        ("File;Time;RPM;note\r\nå.wav;2026-12-05 01:00;1771,5;\r\n;;;\r\n", "cp1252"),
        ("time\trpm\tfile\n2026/12/05 01:00:00\t1771.5\tD:\\old\\å.wav", "utf-16"),
    ],
)
def test_an_index_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "index.csv").write_bytes(text.encode(encoding))
    one = dated(tmp_path / "files/å.wav", Index(tmp_path / "index.csv"))
    assert (stamp(one.at), one.rpm) == ("2026-12-05T01:00:00Z", 1771.5)


def test_an_index_that_could_be_misread_is_refused(tmp_path):
    (path := tmp_path / "index.csv").write_text("file,time\na.wav,03/04/2026 10:00\n")
    with pytest.raises(InputError, match="write the year first"):
        dated(Path("a.wav"), Index(path))
    for text in ("", "name,date\n"):
        path.write_text(text)
        with pytest.raises(InputError, match="columns file and time"):
            Index(path)
