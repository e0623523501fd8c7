"""Reading and writing rosbag2 bags."""

import contextlib
import shlex
import shutil
import sqlite3

import pytest
import yaml

pytest.importorskip("rosbags")
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer

from eqf_relnav import Range, Thrust
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.typestore import blank_message, decoder, typestore
from eqf_relnav.logs.formats import default_storage
from eqf_relnav.logs.messages import fill_record, read_state
from eqf_relnav.logs.topics import TYPES
from support import cli, estimates, one_line_error, summary


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    for name in ("bag", "log.csv"):
        assert cli("simulate", "rbar", "--duration", 100, "--out", folder / name) == 0
    assert replay(folder / "log.csv", folder) == 0
    return folder / "bag", estimates(folder)


def replay(bag, out, *options):
    return cli("replay", bag, "--out", out, "--no-report", "--force", *options)


def rewrite(
    source, path, storage="SQLITE3", mode="NONE", names=lambda name: [name], span=(None, None)
):
    """A copy made by rosbags alone."""
    writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)
    with Reader(source) as reader, writer:
        outlets = {
            old.id: [
                writer.add_connection(n, old.msgtype, typestore=typestore())
                for n in names(old.topic)
            ]
            for old in reader.connections
        }
        for old, received, data in reader.messages(start=span[0], stop=span[1]):
            for new in outlets[old.id]:
                writer.write(new, received, data)
    return path


def storage_file(bag):
    return next(path for path in bag.iterdir() if path.name != "metadata.yaml")


@pytest.mark.parametrize(
    ("storage", "mode"),
    [
        ("SQLITE3", "NONE"),
        ("SQLITE3", "FILE"),
        ("SQLITE3", "MESSAGE"),
        ("MCAP", "NONE"),
        ("MCAP", "STORAGE"),
        ("MCAP", "FILE"),
    ],
)
def test_every_storage_as_folder_and_bare_file_equals_the_csv(
    clean, tmp_path, capsys, storage, mode
):
    bag = rewrite(clean[0], tmp_path / "b", storage, mode)
    for path in (bag, storage_file(bag)):
        assert replay(path, tmp_path) == 0
        assert estimates(tmp_path) == clean[1]
    assert summary(tmp_path)["whole"]["position_error"] < 3
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    "name", ["separate_sensors", "body_frame", "late_inputs", "outliers", "rendezvous"]
)
def test_bag_csv_and_montecarlo_agree(name, tmp_path, capsys):
    run = (name, "--duration", 40, "--seed", 3)
    assert cli("montecarlo", *run, "--runs", 1, "--out", tmp_path / "mc", "--no-report") == 0
    for log in ("bag", "log.csv"):
        assert cli("simulate", *run, "--out", tmp_path / log) == 0
        advice = shlex.split(capsys.readouterr().out.partition("replay it with:")[2])
        assert replay(tmp_path / log, tmp_path, *advice) == 0
        assert estimates(tmp_path) == estimates(tmp_path / "mc")


def test_split_files_without_metadata_or_definitions(clean, tmp_path, capsys):
    (tmp_path / "b").mkdir()
    for k in range(11):
        part = rewrite(clean[0], tmp_path / f"part_{k}", span=(k * 10**10, (k + 1) * 10**10))
        with contextlib.closing(sqlite3.connect(storage_file(part))) as database:
            database.executescript("DROP TABLE message_definitions; DROP TABLE schema")
        shutil.move(storage_file(part), tmp_path / "b")
    assert replay(tmp_path / "b", tmp_path) == 0
    assert estimates(tmp_path) == clean[1]
    assert "metadata.yaml is missing; reading the 11 file(s)" in capsys.readouterr().err


def test_messages_still_in_the_write_ahead_log_are_read(clean, tmp_path):
    file = storage_file(rewrite(clean[0], tmp_path / "b"))
    with contextlib.closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.executescript("CREATE TABLE kept AS SELECT * FROM messages; DELETE FROM messages")
        database.executescript("PRAGMA journal_mode=WAL; INSERT INTO messages SELECT * FROM kept")
        shutil.copytree(tmp_path / "b", tmp_path / "killed")
    assert replay(tmp_path / "killed", tmp_path) == 0
    assert estimates(tmp_path) == clean[1]


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_truncated_file_is_used_and_the_loss_is_told(clean, tmp_path, capsys, storage):
    file = storage_file(rewrite(clean[0], tmp_path / "b", storage))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    assert replay(tmp_path / "b", tmp_path) == 0
    rows, read = estimates(tmp_path), summary(tmp_path)["messages_read"]
    assert 40 < len(rows) < 80
    assert rows == clean[1][: len(rows)]
    assert f"read {read} of 404 declared messages: {404 - read} lost" in capsys.readouterr().err


def test_topics_are_found_by_namespace_type_and_remap(clean, tmp_path, capsys):
    renamed = rewrite(
        clean[0], tmp_path / "a", names=lambda n: ["/sat" + n.replace("range_bearing", "lidar")]
    )
    assert replay(renamed, tmp_path) == 0
    assert estimates(tmp_path) == clean[1]

    twins = rewrite(clean[0], tmp_path / "b", names=lambda n: ["/one" + n, "/two" + n])
    assert "--namespace, one of /one, /two" in one_line_error(capsys, replay(twins, tmp_path))
    for options in (("--namespace", "two"), ("--remap", "range_bearing:=/two/range_bearing")):
        assert replay(twins, tmp_path, *options) == 0
        assert summary(tmp_path)["topics"]["chaser/thrust"] == "/two/chaser/thrust"
    status = replay(twins, tmp_path, "--remap", "range_bearing:=/two/chaser/thrust")
    assert "is geometry_msgs/msg/AccelStamped" in one_line_error(capsys, status)


def test_every_recorders_bag_is_read_in_full(cases, tmp_path, capsys):
    folders = [path for path in (cases / "rosbag2").iterdir() if path.is_dir()]
    assert len(folders) >= 8
    for folder in folders:
        if (folder / "metadata.yaml").exists():
            declared = yaml.safe_load((folder / "metadata.yaml").read_text())[
                "rosbag2_bagfile_information"
            ]["message_count"]
        else:
            uris = (f"{file.as_uri()}?immutable=1" for file in folder.iterdir())
            declared = sum(
                sqlite3.connect(uri, uri=True)
                .execute("SELECT count(*) FROM messages")
                .fetchone()[0]
                for uri in uris
            )
        with Bag(folder, print) as bag:
            payloads = [data for _, _, data in bag.messages(dict.fromkeys(bag.topics))]
        assert len(payloads) == declared > 0
        assert {data[:2] for data in payloads} == {b"\0\1"}
        line = one_line_error(capsys, replay(folder, tmp_path))
        assert f"It has {declared} messages" in line
        assert all(name in line for name in bag.topics)


def test_what_rosbag2_needs_is_written_and_the_mcap_library_reads_it(clean):
    mcap = pytest.importorskip("mcap.reader")
    metadata = yaml.safe_load((clean[0] / "metadata.yaml").read_text())[
        "rosbag2_bagfile_information"
    ]
    assert metadata["version"] == 8
    assert isinstance(metadata["custom_data"], dict)
    for entry in metadata["topics_with_message_count"]:
        (profile,) = yaml.safe_load(entry["topic_metadata"]["offered_qos_profiles"])
        assert (profile["reliability"], profile["durability"], profile["history"]) == (1, 2, 1)
        assert entry["topic_metadata"]["type_description_hash"].startswith("RIHS01_")
    with storage_file(clean[0]).open("rb") as file:
        messages = list(mcap.make_reader(file, validate_crcs=True).iter_messages())
    assert len(messages) == metadata["message_count"] == 404
    assert all(b"MSG: std_msgs/Header" in schema.data for schema, _, _ in messages)


def test_estimates_as_a_bag(clean, tmp_path):
    assert replay(clean[0], tmp_path, "--write-bag", "--storage", "sqlite3") == 0
    with Reader(tmp_path / "bag") as reader:
        *_, (_, _, data) = reader.messages([c for c in reader.connections if "update" in c.topic])
        assert reader.message_count == 202
    state = read_state(typestore().deserialize_cdr(data, TYPES["relnav/update"]).state)
    assert state.position.tolist() == [float(cell) for cell in clean[1][-1][1:4]]


def serialised(topic, record, **options):
    message = fill_record(blank_message(TYPES[topic]), record, "")
    return bytes(typestore().serialize_cdr(message, TYPES[topic], **options))


@pytest.mark.parametrize("little_endian", [True, False])
def test_thrust_decodes_at_every_alignment(little_endian):
    for length in range(10):
        thrust = Thrust(5_000_000_007, (0.1, -0.2, 0.3), "f" * length)
        data = serialised("chaser/thrust", thrust, little_endian=little_endian)
        assert decoder("chaser/thrust")(data) == thrust


def test_humbles_range_has_no_variance():
    data = serialised("range", Range(7, 12.5, 2.0, 1.0, 99.0))
    assert decoder("range")(data).stddev == 2.0
    assert decoder("range")(data[:-4]) == Range(7, 12.5, 0.0, 1.0, 99.0)


@pytest.mark.parametrize("is_damaged", [False, True])
def test_the_checksum_of_an_unchunked_mcap_is_checked(tmp_path, is_damaged):
    mcap = pytest.importorskip("mcap.writer")
    path, warnings = tmp_path / "plain.mcap", []
    with path.open("wb") as file:
        writer = mcap.Writer(file, use_chunking=False, enable_data_crcs=True)
        writer.start()
        channel = writer.register_channel("/t", "cdr", writer.register_schema("a/msg/B", "", b""))
        writer.add_message(channel, 1, b"one value", 1)
        writer.finish()
    if is_damaged:
        path.write_bytes(path.read_bytes().replace(b"one value", b"one valve"))
    with Bag(path, warnings.append) as bag:
        assert len(list(bag.messages({"/t": None}))) == 1
    assert ["fails its checksum" in warning for warning in warnings] == [True] * is_damaged


@pytest.mark.parametrize(
    ("packages", "storage"),
    [((), "mcap"), (("rosbag2",), "sqlite3"), (("rosbag2", "rosbag2_storage_mcap"), "mcap")],
)
def test_the_default_storage_is_one_that_rosbag2_can_play(tmp_path, monkeypatch, packages, storage):
    index = tmp_path / "share" / "ament_index" / "resource_index" / "packages"
    index.mkdir(parents=True)
    for package in packages:
        (index / package).touch()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert default_storage() == storage
