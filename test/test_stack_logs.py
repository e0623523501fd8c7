"""Orbits, force, static transforms and sensors' own messages, in CSV logs and bags."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from eqf_relnav import (
    Attitude,
    ChaserOrbit,
    Force,
    InputError,
    Range,
    RangeBearing,
    Refusal,
    Settings,
    StaticTransform,
    TargetOrbit,
    Thrust,
)
from eqf_relnav.logs.csv.reader import CsvLog
from eqf_relnav.logs.csv.writer import write_csv_log
from eqf_relnav.logs.messages import fill_record, read_message, set_xyz
from eqf_relnav.navigation.sensor_topics import sensor_topics
from support import S

pytest.importorskip("rosbags")
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.reader import BagLog
from eqf_relnav.logs.bags.typestore import blank_message
from eqf_relnav.logs.bags.writer import BagWriter

ORBIT = (7e6, 1.0, 2.0), (3.0, 7.5e3, 4.0)
RECORDS = [
    TargetOrbit(S, *ORBIT, "ecef"),
    ChaserOrbit(S, *ORBIT, "eci"),
    Attitude(S, (0.0, 0.6, 0.0, 0.8), "eci"),
    Force(S, (1.0, 2.0, 3.0), "chaser_body"),
    RangeBearing(S, (0.0, 0.6, 0.8), 5.0, frame="chaser_sensor"),
]
MOUNT = StaticTransform(0, (1.0, 2.0, 3.0), (0.0, 0.6, 0.0, 0.8), "eye", "chaser_body")


def own(kind, topic="eye/target"):
    values = {"sensor_names": ["eye"], "sensors.eye.topic": topic, "sensors.eye.type": kind}
    return Settings(values)


def write_bag(path, records, settings=None, **options):
    with BagWriter(path, sensors=sensor_topics(settings or Settings()), **options) as writer:
        for record in records:
            writer.write_record(max(record.stamp, S), record)
    return path


def read_bag(path, settings=None, remaps=None):
    warnings = []
    with Bag(path, warnings.append) as bag:
        log = BagLog(bag, None, remaps or {}, warnings.append, settings)
        return list(log), log.topics, warnings


def test_a_log_holds_them_all_and_only_the_columns_it_needs(tmp_path):
    path = tmp_path / "log.csv"
    write_csv_log(path, [MOUNT, *RECORDS], with_attitude=True)
    assert list(CsvLog(path, "chaser_body", pytest.fail)) == RECORDS
    write_csv_log(path, [Attitude(S, (0, 0, 0, 1), "target_lvlh")], with_attitude=True)
    assert path.read_text().splitlines()[0].endswith("true_vz,frame,thrust_frame")


def test_a_misspelt_or_missing_new_column_stops_only_a_log_that_needs_it(tmp_path):
    def opened(header):
        (tmp_path / "log.csv").write_text(f"time,range,{header}\n")
        warnings = []
        CsvLog(tmp_path / "log.csv", "chaser_body", warnings.append)
        return warnings

    position = "target_orbit_x,target_orbit_y,target_orbit_z"
    with pytest.raises(InputError, match="'target_orbit_vx' is missing"):
        opened(position)
    with pytest.raises(InputError, match="did you mean 'force_x'"):
        opened("forse_x,forse_y,forse_z")
    with pytest.raises(InputError, match="must be in N"):
        opened("force_x [kN],force_y,force_z")
    assert opened("force_x [N],force_y,force_z") == []
    assert len(opened("omega_x,omega_y,omega_z,target_x,target_y,target_z,chaser_orbit_r")) == 1


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_holds_them_all(tmp_path, storage):
    path = write_bag(tmp_path / "bag", [MOUNT, *RECORDS], storage=storage, namespace="/a")
    records, topics, warnings = read_bag(path)
    assert (records, topics["/tf_static"], warnings) == ([MOUNT, *RECORDS], "/tf_static", [])


@pytest.mark.parametrize(
    ("kind", "sent", "read"),
    [
        ("PointStamped", ((0.0, 0.6, 0.8), 5.0), ((0.0, 3.0, 4.0), 5.0)),
        ("geometry_msgs/PoseStamped", ((0.0, 0.6, 0.8), 5.0), ((0.0, 3.0, 4.0), 5.0)),
        ("geometry_msgs/msg/Vector3Stamped", ((0.0, 3.0, 4.0), 0.0), ((0.0, 3.0, 4.0), 0.0)),
        ("rangebearing", ((0.0, 0.6, 0.8), 5.0, 0.1), ((0.0, 0.6, 0.8), 5.0, 0.1)),
        ("Range", (5.0, 0.5, 1.0, 9.0), (5.0, 0.5, 1.0, 9.0)),
    ],
)
def test_a_sensor_keeps_its_own_message(tmp_path, kind, sent, read):
    record, settings = Range if kind == "Range" else RangeBearing, own(kind)
    path = write_bag(tmp_path / "bag", [record(S, *sent, frame="eye")], settings, namespace="/a")
    records, topics, _ = read_bag(path, settings)
    assert (records, topics) == ([record(S, *read, frame="eye")], {"eye/target": "/a/eye/target"})


def test_what_a_sensors_type_cannot_hold_takes_the_usual_topic(tmp_path):
    settings, lone = own("PointStamped"), RangeBearing(S, (0.0, 0.6, 0.8), frame="eye")
    records, topics, _ = read_bag(write_bag(tmp_path / "bag", [lone], settings), settings)
    assert (records, list(topics)) == ([lone], ["range_bearing"])


def test_a_wrong_type_or_frame_on_a_sensors_topic_is_named(tmp_path):
    settings = own("PointStamped", "/eye/target")
    path = write_bag(tmp_path / "bag", [RangeBearing(S, (0, 0, 1), 5.0, frame="eye")], settings)
    with pytest.raises(InputError, match=r"/eye/target is \S+PointStamped, but .*PoseStamped"):
        read_bag(path, own("PoseStamped", "/eye/target"))
    (refusal,), _, _ = read_bag(path, settings.replace({"sensors.eye.frame": "optical"}))
    assert refusal[:2] == ("/eye/target", "unknown_frame")
    assert "'eye'" in refusal.detail
    assert "sensors.eye.frame" in refusal.detail


@pytest.mark.parametrize(
    ("kind", "topic", "why"),
    [
        ("Image", "eye", "type must be one of PointStamped"),
        ("PointStamped", "", "needs sensors.eye.topic"),
        ("Range", "an eye", "not a topic's name"),
        ("Range", "chaser/orbit", "already carries another type"),
    ],
)
def test_bad_topic_settings_are_refused(kind, topic, why):
    with pytest.raises(InputError, match=why):
        own(kind, topic)


def test_a_twist_is_in_the_child_frame():
    message = fill_record(blank_message("nav_msgs/msg/Odometry"), RECORDS[1], "")
    attitude, orientation = Rotation.from_rotvec([0.3, -1.0, 2.0]), message.pose.pose.orientation
    orientation.x, orientation.y, orientation.z, orientation.w = attitude.as_quat()
    for message.child_frame_id in ("eci", ""):
        assert read_message("chaser/orbit", message) == RECORDS[1]
    message.child_frame_id = "base_link"
    set_xyz(message.twist.twist.linear, attitude.inv().apply(ORBIT[1]))
    np.testing.assert_allclose(read_message("chaser/orbit", message).velocity, ORBIT[1], atol=1e-9)
    orientation.x = orientation.y = orientation.z = orientation.w = 0.0
    assert isinstance(read_message("chaser/orbit", message), Refusal)


def test_another_odometry_or_wrench_is_taken_only_when_asked_for(tmp_path):
    from rosbags.rosbag2 import Writer

    from eqf_relnav.logs.bags.typestore import typestore
    from eqf_relnav.logs.messages import topic_of
    from eqf_relnav.logs.topics import TYPES

    orbit, force, measurement = RECORDS[1], RECORDS[3], RECORDS[4]
    topics = {
        "/relnav/odometry": orbit,
        "/gnss/odom": orbit,
        "/other/chaser/orbit": orbit,
        "/arm/wrench": force,
        "/range_bearing": measurement,
        "/imu/accel": Thrust(S, (0.0, 0.0, 1.0), "chaser_body"),
    }
    with Writer(tmp_path / "bag", version=8) as writer:
        for topic, record in topics.items():
            kind = TYPES[topic_of(record)]
            data = typestore().serialize_cdr(fill_record(blank_message(kind), record, ""), kind)
            writer.write(writer.add_connection(topic, kind, typestore=typestore()), S, data)
    _, chosen, warnings = read_bag(tmp_path / "bag")
    assert set(chosen) == {"range_bearing", "chaser/thrust"}
    assert "give --remap chaser/orbit:=/gnss/odom" in warnings[-1]
    remaps = {"chaser/orbit": "/gnss/odom", "chaser/force": "/arm/wrench"}
    records, _, warnings = read_bag(tmp_path / "bag", Settings({"chaser.mass": 9}), remaps)
    assert (records, warnings) == ([orbit, force, measurement], [])


def test_a_target_orbit_at_the_top_serves_a_chaser_in_a_namespace(tmp_path):
    (tmp_path / "bag").mkdir()
    shared = write_bag(tmp_path / "top", RECORDS[:2]) / "top.mcap"
    chasers = write_bag(tmp_path / "a", RECORDS[4:], namespace="/a") / "a.mcap"
    for file in (shared, chasers):
        file.rename(tmp_path / "bag" / file.name)
    _, chosen, _ = read_bag(tmp_path / "bag")
    assert chosen == {"range_bearing": "/a/range_bearing", "target/orbit": "/target/orbit"}


def test_an_orbit_file_is_found_beside_the_config_that_names_it(tmp_path):
    (tmp_path / "nav.yaml").write_text(json.dumps({"ephemeris.file": "target.oem"}))
    assert Settings.load(tmp_path / "nav.yaml")["ephemeris.file"] == "target.oem"
    (tmp_path / "target.oem").touch()
    assert Settings.load(tmp_path / "nav.yaml")["ephemeris.file"] == str(tmp_path / "target.oem")
