"""Phy folders, NWB and MATLAB files, and times that count samples."""

import datetime
import io

import numpy as np
import pytest
from scipy.io import savemat

from tick_inhib import ReadingNote, read_events

pytestmark = pytest.mark.filterwarnings("ignore::tick_inhib.ReadingNote")
SAMPLES, CLUSTERS = np.array([[100], [250], [300], [700], [900]], np.uint64), [10, 2, 10, 5, 2]


def plain(events):
    return [times.tolist() for times in events]


@pytest.fixture
def phy(tmp_path):
    np.save(tmp_path / "spike_times.npy", SAMPLES)
    np.save(tmp_path / "spike_clusters.npy", np.array(CLUSTERS, np.int32))
    code = "dat_path = 'C:\\Users\\rat.dat'\r\nopen('ran', 'w')\r\nsample_rate = 1_000.  # Hz\r\n"
    (tmp_path / "params.py").write_text(code, encoding="utf-8-sig")
    return tmp_path


def test_a_phy_folder_is_read_in_seconds_and_its_code_is_not_run(phy, monkeypatch):
    monkeypatch.chdir(phy)
    events = read_events(phy)
    assert (events.node_names, events.time_unit) == (("2", "5", "10"), "s")
    assert plain(events) == [[0.25, 0.9], [0.7], [0.1, 0.3]] and not (phy / "ran").exists()
    assert plain(read_events(phy, sample_rate=100, end=20))[1] == [7.0]
    assert plain(read_events(phy, node_names=["5", "10", "2", "99"]))[::3] == [[0.7], []]
    (phy / "spike_clusters.npy").rename(phy / "spike_templates.npy")
    assert plain(read_events(phy)) == plain(events)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cluster_group.tsv", "cluster_id\tgroup\r\n2\tgood\r\n5\tNoise\r\n10\r\n\r\n"),
        ("cluster_groups.csv", "cluster_id,group\n5.0,noise\n77,noise\n"),
        ("cluster_info.tsv", "id\tKSLabel\tgroup\n5\tgood\tnoise\n"),
    ],
)
def test_noise_clusters_are_left_out_with_a_note(phy, name, text):
    (phy / name).write_text(text)
    with pytest.warns(ReadingNote, match=f"Left out 1 unit.s. that {name} marks as noise: 5"):
        assert read_events(phy).node_names == ("2", "10")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("params.py", None, "no params.py; give --sample-rate"),
        ("params.py", "offset = 0", "has no sample_rate"),
        ("params.py", "sample_rate = rate()", "not a plain positive number"),
        ("spike_times.npy", None, "not Kilosort's or Phy's.* holds params.py, spike_clusters.npy"),
        ("spike_times.npy", "", "NumPy cannot read spike_times.npy"),
        ("spike_times.npy", SAMPLES / 1000, "must hold whole numbers"),
        ("spike_times.npy", SAMPLES[:3], "has 3 spikes, and spike_clusters.npy has 5"),
        ("spike_clusters.npy", np.array([{}] * 5), "Python objects"),
        ("cluster_group.tsv", "a\tb\n1\t2", "needs the columns"),
        ("cluster_group.tsv", "id,group\nfive,noise", "'five', which is no whole number"),
        ("cluster_group.tsv", "id,group\n2,noise\n5,noise\n10,noise", "marks all 3 unit"),
    ],
)
def test_a_broken_folder_is_explained(phy, name, content, message):
    if content is None:
        (phy / name).unlink()
    elif isinstance(content, str):
        (phy / name).write_text(content)
    else:
        np.save(phy / name, content)
    with pytest.raises(ValueError, match=message):
        read_events(phy)


def test_samples_in_a_table_become_seconds_however_large():
    events = read_events(
        io.StringIO("time\n900000000\n900030000\n"), sample_rate=30_000, start=29_999
    )
    assert plain(events) == [[30_000, 30_001]] and events.starts == [29_999]
    for options, message in (
        ({"unit": "ms"}, "give one"),
        ({"sample_rate": 0}, "must be positive"),
    ):
        with pytest.raises(ValueError, match=message):
            read_events([1, 2], **{"sample_rate": 10} | options)
    with pytest.raises(ValueError, match="times are not numbers"):
        read_events(io.StringIO("time\n2024-01-01\n2024-01-02\n"), sample_rate=10)


def cells(*arrays):
    return np.array([*map(np.array, arrays), None], dtype=object)[:-1]


def test_matlab_vectors_and_cells(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"spikes": [30.0, 10.0, 20.0], "fs": 1000, "rat": "r1"})
    assert plain(read_events(path, unit="ms")) == [[0.01, 0.02, 0.03]]
    savemat(path, {"units": cells([1.0, 2.0], [], [[3.0], [4.0]])}, do_compression=True)
    events = read_events(path, sample_rate=2)
    assert events.node_names == ("1", "2", "3") and plain(events) == [[0.5, 1], [], [1.5, 2]]
    assert [plain(trial) for trial in read_events(path, trial="units")] == [
        [[1, 2]],
        [[]],
        [[3, 4]],
    ]
    savemat(path, {"t": [1.0, 2.0, 3.0], "clu": [4, 9, 4]})
    assert plain(read_events(path, node="clu")) == [[1, 3], [2]]


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"a": [1.0, 2], "b": [3.0, 4]}, {}, r"--time; it holds a \(1x2 numbers\), b \(1x2"),
        ({"m": np.ones((3, 4)), "s": {"x": 1}}, {}, r"m \(3x4 numbers\), s.x \(1x1 numbers\)"),
        ({"raster": np.array([True, False, True])}, {}, r"raster \(1x3 logical\)"),
        (
            {"c": cells([1.0], [2.0], [3], [4]).reshape(2, 2), "x": [1.0, 2]},
            {},
            "--time; it holds c",
        ),
        ({"a": [1.0, 2]}, {"time": "b"}, "--time b: it holds a"),
        ({"c": cells([1.0], ["x"])}, {"time": "c"}, "neither a vector nor"),
        ({"a": [1.0, np.nan]}, {}, "has the time nan"),
    ],
)
def test_anything_else_in_a_matlab_file_is_listed(tmp_path, variables, options, message):
    savemat(tmp_path / "a.mat", variables)
    with pytest.raises(ValueError, match=message):
        read_events(tmp_path / "a.mat", **options)


def test_a_matlab_file_that_is_cut_short_is_called_damaged(tmp_path):
    savemat(path := tmp_path / "a.mat", {"a": np.arange(100.0)})
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged"):
        read_events(path)


def test_matlab_structs(tmp_path):
    trains, path = cells([1.0, 2.0], [3.0]), tmp_path / "a.mat"
    savemat(path, {"spikes": {"times": trains, "ts": 1000 * trains, "UID": [1, 2]}, "x": [5.0, 6]})
    assert plain(read_events(path)) == [[1, 2], [3]]
    assert plain(read_events(path, time="spikes.ts", select="2")) == [[3000]]
    savemat(path, {"rat": {"units": np.array([*zip(trains, "ab", strict=True)], "O,O")}})
    assert plain(read_events(path, time="rat.units.f0")) == [[1, 2], [3]]


@pytest.mark.parametrize("version", [b"7.3", b"7.0"])
def test_matlab_in_hdf5(tmp_path, version):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        full, empty = (
            file.create_dataset("#refs#/a", data=[[1.0, 2.0]]),
            file.create_dataset("#refs#/b", data=[0, 0]),
        )
        full.attrs["MATLAB_class"], empty.attrs["MATLAB_empty"] = np.bytes_("double"), 1
        units = file.create_dataset(
            "info/units", data=[[full.ref], [empty.ref]], dtype=h5py.ref_dtype
        )
        units.attrs["MATLAB_class"] = np.bytes_("cell")
        file["info"].attrs["MATLAB_class"] = np.bytes_("struct")
    with open(path, "r+b") as file:
        file.write((b"MATLAB %b MAT-file" % version).ljust(124) + b"\x00\x02IM")
    assert plain(read_events(path)) == [[1, 2], []]
    with pytest.raises(ValueError, match=r"info \(struct\), info.units \(1x2 cell\)"):
        read_events(path, time="info")


def write_nwb(path, units=True):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("a session", "1", datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC))
    file.add_acquisition(pynwb.TimeSeries(name="lfp", data=[1.0, 2.0], unit="V", rate=1.0))
    if units:
        file.add_unit_column("quality", "of the sorting")
        file.add_unit(id=4, spike_times=[0.5, 10.5, 11.0], quality="good")
        file.add_unit(id=6, spike_times=[1.0], quality="noise")
        file.add_unit(id=9, spike_times=[5.0, 10.25], quality="mua")
        for start in (0.0, 10.0, 20.0):
            file.add_trial(start_time=start, stop_time=start + 2)
    with pynwb.NWBHDF5IO(path, "w") as out:
        out.write(file)
    return path


def test_nwb_units_and_trials(tmp_path):
    path = write_nwb(tmp_path / "a.nwb")
    with pytest.warns(ReadingNote, match="3 trials is one realization.* 1 spike.s. outside"):
        events = read_events(path)
    assert (events.node_names, events.time_unit, events.ends.tolist()) == (("4", "9"), "s", [2] * 3)
    assert list(map(plain, events)) == [[[0.5], []], [[0.5, 1.0], [0.25]], [[], []]]
    whole = read_events(path, trial="", node="quality")
    assert whole.node_names == ("good", "mua") and plain(whole) == [[0.5, 10.5, 11], [5, 10.25]]
    for options, message in (
        ({"trial": "epochs"}, "the intervals are trials"),
        ({"node": "depth"}, "columns are quality, spike_times"),
        ({"end": 5}, "several windows of its own"),
        ({"select": "5"}, "none of the nodes: 4, 6, 9"),
        ({"unit": "ms"}, "says its own unit"),
    ):
        with pytest.raises(ValueError, match=message):
            read_events(path, **options)


def test_anything_else_in_an_hdf5_file_is_listed(tmp_path):
    with pytest.raises(ValueError, match="no units with spike times; it holds acquisition/lfp"):
        read_events(write_nwb(tmp_path / "a.nwb", units=False))
    with pytest.importorskip("h5py").File(tmp_path / "b.h5", "w") as file:
        file["voltage"] = [1.0]
    with pytest.raises(ValueError, match="HDF5 but not NWB 2; it holds voltage"):
        read_events(tmp_path / "b.h5")


def write_units(path, units, invalid=(), trials=(), module=None):
    """Each unit is its spike times, its obs_intervals or None, and its location."""
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("a session", "1", datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC))
    table = pynwb.misc.Units(name="units")
    table.add_column("location", "in the brain")
    for times, spans, location in units:
        table.add_unit(spike_times=times, obs_intervals=spans, location=location)
    if module:
        file.create_processing_module(module, "sorted").add(table)
    else:
        file.units = table
    for span in invalid:
        file.add_invalid_time_interval(*map(float, span))
    for span in trials:
        file.add_trial(*map(float, span))
    with pynwb.NWBHDF5IO(path, "w") as out:
        out.write(file)
    return path


def windows(events):
    return np.transpose([events.starts, events.ends]).tolist()


def test_only_observed_time_counts_in_nwb(tmp_path):
    times = np.arange(0.1, 100, 0.2)  # 5 Hz
    units = [
        (times, [[0.0, 20.0], [20.0, 30.0], [60.0, 100.0]], "CA1"),
        (times, [[10.0, 90.0]], "CA3"),
    ]
    path = write_units(tmp_path / "a.nwb", units, invalid=[(70, 75), (72, 80)])
    events = read_events(path)
    assert windows(events) == [[10, 30], [60, 70], [80, 90]]
    assert events.n_events / np.sum(events.ends - events.starts) == 10
    assert windows(read_events(path, select="location=CA3")) == [[10, 70], [80, 90]]
    events = read_events(
        write_units(path, units, [(14, 15)], trials=[(12, 18), (40, 50), (55, 65)])
    )
    assert windows(events) == [[0, 2], [3, 6], [5, 10]]
    assert events[2][0][0] == pytest.approx(5.1)
    unwatched = write_units(path, [(times, None, "CA1")], invalid=[(-5, 10), (20, 30)])
    np.testing.assert_allclose(windows(read_events(unwatched)), [[10, 20], [30, 99.9]])
    with pytest.raises(ValueError, match=r"at no time .* --select"):
        read_events(write_units(path, [(times, [[0.0, 1.0]], "a"), (times, [[2.0, 3.0]], "b")]))


def test_nwb_units_are_found_under_processing_and_can_be_chosen(tmp_path, monkeypatch):
    units = [([n + 0.5], None, "CA1" if n % 2 else "CA3") for n in range(12)]
    path = write_units(tmp_path / "a.nwb", units, module="ecephys")
    assert read_events(path, time="processing.ecephys.units").n_nodes == 12
    monkeypatch.setattr("tick_inhib.io.reader.MAX_NODES", 10)
    with pytest.raises(
        ValueError, match="12 nodes are above the limit of 10; choose with --select"
    ):
        read_events(path)
    assert read_events(path, select="2, 9-30").node_names == ("2", "9", "10", "11")
    assert plain(read_events(path, select=["0-4", "location=CA1"])) == [[1.5], [3.5]]


def test_nodes_of_any_source_can_be_chosen(phy, cli):
    assert plain(read_events(phy, select=[10, 2])) == [[0.25, 0.9], [0.1, 0.3]]
    table = "time,node\n1,a\n2,1-3\n3,2\n"
    assert read_events(io.StringIO(table), select="1-3,a").node_names == ("1-3", "a")
    assert "none of the nodes: 2, 5, 10" in cli("fit", phy, "--select", "7")[2]
