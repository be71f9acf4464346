import io
import json
import subprocess
import sys

import numpy as np
import pytest

from edge.baseline.baseline import Policy
from edge.baseline.spec import Point, Spec
from edge.config.load import parse_config
from edge.store.baseline_file import UnreadableError, decode
from edge.store.baseline_store import BaselineStore
from edge.store.baseline_summary import read_summary, summary_lines
from edge.store.baselines import BaselineKeeper, load_baselines

SPEC = Spec("gear ../fast", 2, ("gear",), (1,), keep=4)
OTHER = Spec("winding", 2, ("stator_winding",), (1,))
HERE = Point(1000.0, None)
TOML = """
[turbine]
name = "WT07"
speed_rpm = 1000
[[channel]]
name = "de"
kind = "vibration"
input = 1
"""


@pytest.fixture
def config(tmp_path):
    return parse_config(TOML, tmp_path / "site.toml")


def teach(config, value=1.0, spec=SPEC):
    store = BaselineStore(config.storage.directory)
    with store.editing():
        baselines = store.open(Policy("vouched"))
        baselines.get(spec).offer(HERE, [value, 0])
        baselines.end_recording()
        store.save(baselines.get(spec))
    return store


def files(config):
    return {p: p.read_bytes() for p in config.storage.directory.rglob("*") if p.is_file()}


class Service:
    def __init__(self, config):
        self.time_s = 0
        self.keeper = BaselineKeeper(config, lambda: self.time_s)

    def run(self, seconds, value=5.0):
        for _ in range(seconds // 5):
            self.time_s += 5
            for _ in range(5):
                self.keeper.baselines.get(SPEC).offer(HERE, [value, 0])
            self.keeper.baselines.observe(self.time_s, False)
            self.keeper.sync()

    @property
    def normal(self):
        return self.keeper.baselines.get(SPEC).at(HERE)


def test_repeated_learning_adds_up_across_files(config):
    for value in (1, 2, 6):
        teach(config, value)
    baseline = load_baselines(config).get(SPEC)
    normal = baseline.at(HERE)
    assert (normal.count, normal.held_out, normal.mean[0], normal.high[0]) == (3, 1, 3, 6)
    assert baseline.examples().held_out.tolist() == [[6, 0]]
    assert baseline.examples().points == [HERE] * 3


def test_loading_creates_nothing(config):
    assert load_baselines(config).get(SPEC).at(HERE) is None
    assert not config.storage.directory.exists()


def test_a_changed_description_sets_only_that_baseline_aside_until_it_is_undone(config):
    teach(config)
    teach(config, spec=OTHER)
    before = files(config)
    baselines = load_baselines(config)
    changed = Spec(SPEC.name, 2, ("gear",), (2,))
    assert baselines.get(changed).at(HERE) is None and baselines.get(OTHER).at(HERE)
    assert len(baselines.notices) == 1 and "set aside" in baselines.notices[0]
    assert files(config) == before
    teach(config, 9, changed)
    assert load_baselines(config).get(SPEC).at(HERE).mean[0] == 1


def test_no_damage_gives_other_numbers_or_another_error(config):
    (path,) = teach(config).folder.glob("*.npz")
    data = path.read_bytes()
    for place in range(0, len(data), 7):
        flipped = data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :]
        for damaged in (data[:place], flipped):
            try:
                memory = decode(damaged)[1]
            except UnreadableError:
                continue
            assert memory.cells[0].fit.mean.tolist() == [1, 0]


def archive(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "damaged"),
        (archive(header=np.array([{"version": 1}], dtype=object)), "damaged"),
        (archive(header=np.frombuffer(b'{"version": 3}', np.uint8)), "another version"),
    ],
    ids=["empty", "pickled", "newer"],
)
def test_an_unreadable_file_is_reported_and_kept_and_its_copy_is_used(config, content, words):
    (path,) = teach(config).folder.glob("*.npz")
    path.write_bytes(content)
    service = Service(config)
    service.run(600)
    (notice,) = service.keeper.take_notices()
    assert words in notice and str(path) in notice
    assert content in files(config).values() and not service.keeper.problems
    mended = load_baselines(config)
    assert mended.get(SPEC).at(HERE).mean[0] == 1 and not mended.notices


def test_with_no_sound_copy_nothing_is_learned_until_a_person_decides(config):
    store = teach(config)
    for path in store.folder.rglob("*.npz"):
        path.write_bytes(b"")
    service = Service(config)
    service.run(600)
    assert service.normal is None and "--reset --fault gear" in service.keeper.problems[0]
    with store.editing():
        store.reset("gear")
    service.run(600)
    assert service.normal.mean[0] == 5 and not service.keeper.problems


def test_reset_of_one_fault_keeps_the_others_and_the_old_data(config):
    teach(config)
    store = teach(config, spec=OTHER)
    with store.editing():
        _, retired = store.reset("gear")
    baselines = load_baselines(config)
    assert baselines.get(SPEC).at(HERE) is None and baselines.get(OTHER).at(HERE)
    assert not baselines.notices
    assert len(list(retired.iterdir())) == 1


def test_the_service_writes_rarely_and_not_at_all_once_frozen(config, monkeypatch):
    saves, save = [], BaselineStore.save
    monkeypatch.setattr(BaselineStore, "save", lambda *given: saves.append(given) or save(*given))
    service = Service(config)
    service.run(25 * 3600)
    assert 1 <= len(saves) <= 27
    saves.clear()
    service.run(3 * 3600)
    service.keeper.close()
    restarted = Service(config)
    restarted.run(600)
    restarted.keeper.close()
    assert not saves


def test_large_baselines_are_saved_within_a_daily_allowance_of_bytes(config, monkeypatch):
    sizes, save = [], BaselineStore.save
    monkeypatch.setattr(
        BaselineStore, "save", lambda *given: sizes.append(save(*given)) or sizes[-1]
    )
    time_s = 0
    keeper = BaselineKeeper(config, lambda: time_s)
    baseline = keeper.baselines.get(Spec("spectrum", 200, (), (), enough=4))
    for time_s in range(0, 86400, 30):
        baseline.offer(Point(1.1 ** (time_s // 600)), np.ones(200))
        keeper.baselines.observe(time_s, False)
        keeper.sync()
    assert baseline.completed > 100
    assert 2e6 < sum(sizes[:-1]) <= 5e6


def test_progress_outlasts_a_restart(config):
    service = Service(config)
    service.run(200)
    service.keeper.close()
    assert "learning 1 operating point" in summary_lines(read_summary(config.storage.directory))[0]
    service = Service(config)
    service.run(200)
    assert service.normal


@pytest.mark.parametrize("notices_in_time", [True, False])
def test_the_service_never_overwrites_what_learn_wrote(config, notices_in_time):
    service = Service(config)
    service.run(200)
    teach(config)
    if notices_in_time:
        assert service.keeper.sync() and not service.keeper.sync()
        assert service.normal.mean[0] == 1
    service.keeper.close()
    assert load_baselines(config).get(SPEC).at(HERE).mean[0] == 1


def test_the_service_carries_on_while_learn_is_at_work_and_then_obeys_a_reset(config):
    service = Service(config)
    service.run(260)
    assert service.normal and not files(config)
    store = BaselineStore(config.storage.directory)
    with store.editing():
        service.run(600)
        assert service.normal and not files(config)
        store.reset(None)
    service.run(400, value=2)
    assert service.normal.mean[0] == 2


def test_a_reset_while_the_service_is_stopped_shows_in_the_edition(config):
    service = Service(config)
    service.run(600)
    service.keeper.close()
    assert Service(config).keeper.edition == service.keeper.edition
    store = BaselineStore(config.storage.directory)
    with store.editing():
        store.reset(None)
    assert Service(config).keeper.edition != service.keeper.edition


def test_a_disk_that_cannot_be_written_is_told_once_and_learning_goes_on(config):
    config.storage.directory.write_text("a file in the folder's way")
    service = Service(config)
    service.run(8000)
    (notice,) = service.keeper.take_notices()
    assert "cannot save" in notice and service.normal
    assert notice in summary_lines(json.loads(json.dumps(service.keeper.summary())))
    config.storage.directory.unlink()
    service.keeper.close()
    assert load_baselines(config).get(SPEC).at(HERE)


def test_what_the_simulator_teaches_never_judges_a_real_machine(config, tmp_path):
    simulated = parse_config(TOML + '[source]\ntype = "simulator"', tmp_path / "site.toml")
    service = Service(simulated)
    service.run(600)
    assert Service(simulated).normal.mean[0] == 5
    real = Service(config)
    assert real.normal is None and "simulator" in real.keeper.take_notices()[0]
    teach(config)
    assert Service(config).normal.mean[0] == Service(simulated).normal.mean[0] == 1


def test_learning_can_be_switched_off(tmp_path):
    service = Service(parse_config(TOML + "[learning]\nenabled = false", tmp_path / "site.toml"))
    service.run(1000)
    assert service.normal is None


@pytest.mark.parametrize("text", ["", "[]", '{"version": 1}', '{"version": 1, "baselines": [3]}'])
def test_a_damaged_summary_is_none(tmp_path, text):
    (tmp_path / "baselines").mkdir()
    (tmp_path / "baselines/summary.json").write_text(text)
    assert read_summary(tmp_path) is None


def test_the_summary_is_read_without_numpy():
    code = "import sys, edge.store.baseline_summary; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
