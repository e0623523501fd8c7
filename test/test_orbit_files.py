"""Orbit files and the Earth's frames, against brahe, ERFA's full series and exact orbits."""

import importlib.util
import subprocess
import sys
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from eqf_relnav import InputError
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.orbit.gravity import EARTH_MU
from eqf_relnav.orbit_files.earth_frames import (
    earth_fixed_axes,
    earth_fixed_to_inertial,
    earth_pole,
)
from eqf_relnav.orbit_files.reader import read_orbit_file
from eqf_relnav.orbit_files.time_scales import DAY, julian_date

erfa = pytest.importorskip("erfa")
sgp4_io = pytest.importorskip("sgp4.io")

START = "2025-03-01T00:00:00"
RADIUS = 7.0e6


def stamp_of(date):
    moment = datetime.strptime(date[:26], "%Y-%m-%dT%H:%M:%S" + (".%f" if "." in date else ""))
    since_1970 = moment.replace(tzinfo=timezone.utc) - datetime.fromtimestamp(0, timezone.utc)
    return since_1970 // timedelta(microseconds=1) * 1000


T0 = stamp_of(START)


def circle(seconds, radius=RADIUS):
    rate = np.sqrt(EARTH_MU / radius**3)
    out, ahead = np.array([1.0, 0.0, 0.0]), np.array([0.0, 0.6, 0.8])
    cosine, sine = np.cos(rate * seconds), np.sin(rate * seconds)
    return radius * np.r_[cosine * out + sine * ahead, rate * (cosine * ahead - sine * out)]


def segment(
    times=range(0, 1201, 60), orbit=circle, start=START, form="%Y-%m-%dT%H:%M:%S.%f", **keys
):
    dates = [(datetime.fromisoformat(start) + timedelta(seconds=t)).strftime(form) for t in times]
    metadata = {
        "OBJECT_NAME": "Probe",
        "OBJECT_ID": "2025-001A",
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "GCRF",
        "TIME_SYSTEM": "UTC",
        "START_TIME": dates[0],
        "STOP_TIME": dates[-1],
        **keys,
    }
    rows = [
        " ".join([date, *(f"{x:.12f}" for x in orbit(t) / 1e3)])
        for date, t in zip(dates, times, strict=True)
    ]
    return "\n".join(
        ["META_START", *(f"{k} = {v}" for k, v in metadata.items()), "META_STOP", *rows, ""]
    )


def oem(*segments):
    return f"CCSDS_OEM_VERS = 2.0\nCREATION_DATE = {START}\nORIGINATOR = TEST\n" + "".join(segments)


def tle(name="PROBE", number=90001, day=60.0, anomaly=40.0):
    lines = (
        f"1 {number}U 25001A   25{day:012.8f}  .00001000  00000+0  10000-3 0  999",
        f"2 {number}  51.6000  20.0000 0010000  30.0000 {anomaly:8.4f} 15.20000000  100",
    )
    return "\n".join([name, *map(sgp4_io.fix_checksum, lines), ""])


# The same elements as tle(), with a catalogue's blank header.
OMM = f"""CCSDS_OMM_VERS = 2.0
CREATION_DATE =
ORIGINATOR =
OBJECT_NAME = PROBE
OBJECT_ID = 2025-001A
CENTER_NAME = EARTH
REF_FRAME = TEME
TIME_SYSTEM = UTC
MEAN_ELEMENT_THEORY = SGP/SGP4
EPOCH = {START}
MEAN_MOTION = 15.2 [rev/day]
ECCENTRICITY = .001
INCLINATION = 51.6 [deg]
RA_OF_ASC_NODE = 20
ARG_OF_PERICENTER = 30
MEAN_ANOMALY = 40
EPHEMERIS_TYPE = 0
NORAD_CAT_ID = 90001
BSTAR = .1E-3
MEAN_MOTION_DOT = .1E-4
MEAN_MOTION_DDOT = 0
"""


@pytest.fixture
def read(tmp_path):
    def read(text, object_name="", encoding="utf-8"):
        (tmp_path / "orbit.txt").write_bytes(text.encode(encoding))
        return read_orbit_file(tmp_path / "orbit.txt", object_name)

    return read


@pytest.fixture
def brahe():
    brahe = pytest.importorskip("brahe")
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    return brahe


def brahe_epoch(brahe, stamp):
    seconds, rest = divmod(stamp, SECOND)
    *minute, second = datetime.fromtimestamp(seconds, timezone.utc).timetuple()[:6]
    return brahe.Epoch.from_datetime(*minute, float(second), float(rest), brahe.TimeSystem.UTC)


def state(source, stamp):
    return np.concatenate(source.state_at(stamp))


def assert_near(found, expected, metres, metres_per_second):
    position, velocity = np.linalg.norm(np.reshape(np.ravel(found) - expected, (2, 3)), axis=1)
    assert position < metres and velocity < metres_per_second


def rows_of(path):
    rows = [line.split() for line in path.read_text().splitlines() if line[:4].isdigit()]
    return {stamp_of(date): 1e3 * np.array(numbers, float) for date, *numbers in rows}


def test_earth_fixed_states_agree_with_brahe(brahe, rng):
    stamp, fixed = T0 + int(rng.uniform(-7000, 300) * DAY), circle(rng.uniform(0, 6000))
    expected = brahe.state_itrf_to_gcrf(brahe_epoch(brahe, stamp), fixed)
    assert_near(earth_fixed_to_inertial(stamp, fixed[:3], fixed[3:]), expected, 0.02, 1e-4)
    axes = np.reshape(earth_fixed_axes(stamp), (3, 3))
    assert np.abs(axes @ axes.T - np.eye(3)).max() < 1e-14


def test_the_short_series_gives_the_pole():
    for stamp in range(0, 100 * 365 * DAY, 97 * DAY):
        x, y = erfa.xy06(*julian_date(stamp))
        assert np.hypot(earth_pole(stamp).x - x, earth_pole(stamp).y - y) < 2e-6


@pytest.mark.parametrize(
    ("method", "degree"), [("LAGRANGE", 7), ("Lagrange", 8), ("HERMITE", 5), ("hermite", 30)]
)
def test_interpolation_follows_an_exact_orbit(read, method, degree):
    source = read(oem(segment(INTERPOLATION=method, INTERPOLATION_DEGREE=degree)))
    for seconds in (0, 17, 600, 631, 1199, 1200):
        assert_near(state(source, T0 + seconds * SECOND), circle(seconds), 1e-3, 1e-4)


def test_the_interpolation_that_the_file_names_is_used(read):
    keys = {"INTERPOLATION": "LINEAR", "INTERPOLATION_DEGREE": 1}
    source = read(oem(segment([0, 0.5, 1.0], **keys)))
    assert_near(state(source, T0 + SECOND // 4), (circle(0) + circle(0.5)) / 2, 1e-6, 1e-6)
    # A straight line between rows a minute apart would be 3.7 km off.
    assert_near(state(read(oem(segment(**keys))), T0 + 20 * SECOND), circle(20), 0.01, 1e-3)


def test_the_order_of_calls_changes_nothing(read, rng):
    text = oem(segment(range(0, 12001, 60), REF_FRAME="TEME"))
    stamps = (T0 + rng.integers(0, 12000 * SECOND, 100)).tolist()
    one, other = read(text), read(text)
    in_order = {stamp: one.state_at(stamp) for stamp in sorted(stamps)}
    assert {stamp: other.state_at(stamp) for stamp in stamps} == in_order


@pytest.mark.parametrize(
    ("system", "ahead", "metres"),
    [
        ("TAI", 37, 1e-3),
        ("GPS", 18, 1e-3),
        ("TT", 69.184, 1e-3),
        ("TDB", 69.18537, 0.5),
        # Since 1977, TCG gains on TT at a rate of 6.969290134e-10, and TCB on TDB at 1.550519768e-8
        ("TCG", 69.184 + 1.059236, 0.05),
        ("TCB", 69.18537 + 23.56583, 0.5),
    ],
)
def test_time_systems(read, system, ahead, metres):
    source = read(oem(segment(TIME_SYSTEM=system, form="%Y-%jT%H:%M:%SZ")))
    assert_near(state(source, T0 + 100 * SECOND), circle(100 + ahead), metres, metres / 100)


def test_a_leap_second_leaves_the_orbit_smooth(read):
    start = "2016-12-31T23:50:00"
    source = read(oem(segment(orbit=lambda t: circle(t + (t >= 600)), start=start)))
    for clock, elapsed in ((590, 590), (610, 611)):
        assert_near(state(source, stamp_of(start) + clock * SECOND), circle(elapsed), 1e-3, 1e-4)


@pytest.mark.parametrize("frame", ["EME2000", "ITRF-97", "TOD", "MOD"])
def test_frames_agree_with_brahe(read, brahe, frame):
    def in_frame(seconds):
        if frame == "EME2000":
            return brahe.state_gcrf_to_eme2000(circle(seconds))
        convert = getattr(brahe, f"state_gcrf_to_{frame.removesuffix('-97').lower()}")
        return convert(brahe_epoch(brahe, T0 + seconds * SECOND), circle(seconds))

    source = read(oem(segment(orbit=in_frame, REF_FRAME=frame)))
    assert_near(state(source, T0 + 631 * SECOND), circle(631), 0.05, 1e-3)


def test_a_frame_epoch_holds_the_frame_still(read):
    held = read(oem(segment(REF_FRAME="MOD", REF_FRAME_EPOCH="2000-01-01T12:00:00")))
    assert_near(state(held, T0), state(read(oem(segment(REF_FRAME="EME2000"))), T0), 0.01, 1e-5)


def test_segments_keep_to_their_own_rows_and_useable_times(read):
    def higher(seconds):
        return circle(seconds, RADIUS + 1e3)

    source = read(
        oem(
            segment(),
            segment(range(600, 1801, 60), higher, USEABLE_START_TIME="2025-03-01T00:15:00"),
            segment(range(3000, 3601, 60)),
        )
    )
    for seconds, orbit in ((899, circle), (900, higher), (1800, higher), (3001, circle)):
        assert_near(state(source, T0 + seconds * SECOND), orbit(seconds), 1e-3, 1e-4)
    spans = "from 2025-03-01T00:00:00 to 2025-03-01T00:30:00 and from 2025-03-01T00:50:00 to"
    for stamp in (T0 - 1, T0 + 1800 * SECOND + 1, 0, 2**63 - 1):
        with pytest.raises(InputError, match=f"orbit.txt: the stamp .* outside .* Probe {spans}"):
            source.state_at(stamp)


def test_a_tle_agrees_with_brahe_and_with_its_omm(read, brahe):
    lines = tle().splitlines()[1:]
    propagator = brahe.SGPPropagator.from_tle(*lines, 60.0)
    satellite = pytest.importorskip("sgp4.api").Satrec.twoline2rv(*lines)
    for stamp in (T0, T0 - DAY // 3, T0 + 2 * DAY + 123_456_789):
        found, epoch = state(read(tle()), stamp), brahe_epoch(brahe, stamp)
        # brahe's SGP4 is tens of metres from the reference code, so the frame is checked apart.
        assert_near(found, propagator.state_gcrf(epoch), 100, 0.1)
        _, *teme = satellite.sgp4(*julian_date(stamp))
        assert_near(found, brahe.state_teme_to_gcrf(epoch, 1e3 * np.ravel(teme)), 0.3, 1e-3)
        assert_near(found, state(read(OMM), stamp), 1e-3, 1e-6)
    with pytest.raises(InputError, match="from 2025-01-30T00:00:00 to 2025-03-31T00:00:00"):
        read(tle()).state_at(5 * SECOND)


def test_the_nearest_set_of_elements_is_used(read):
    old, new = tle("OBJECT A"), tle(day=62.0)
    assert read(new + old, "probe").state_at(T0 + DAY - 1) == read(old).state_at(T0 + DAY - 1)
    assert read(new + old).state_at(T0 + DAY + 1) == read(new).state_at(T0 + DAY + 1)


def test_an_object_is_picked_by_name_number_or_designator(read):
    other = tle("0 Other  Craft", 90002, anomaly=50.0)
    for wanted in ("other craft", "90002", "090002"):
        assert read(other + tle(), wanted).state_at(T0) == read(other).state_at(T0)
    assert read(tle(""), "2025-001a").name == "90001"
    assert read(OMM + OMM.replace("PROBE", "B").replace("90001", "7"), "7").name == "B"
    moon = segment(OBJECT_NAME="Lander", CENTER_NAME="MOON")
    assert read(oem(segment(), moon), "PROBE").name == "Probe"
    for wanted, message in (
        ("", r"set ephemeris.object to one of 'Other  Craft' \(90002\), 'PROBE' \(90001\)"),
        ("prob", "did you mean 'PROBE'"),
        ("x", "'x' is not in the file; it has 'Other"),
    ):
        with pytest.raises(InputError, match=message):
            read(other + tle(), wanted)


@pytest.mark.parametrize("text", [oem(segment()), OMM, tle()], ids=["oem", "omm", "tle"])
def test_files_as_people_save_them(read, text):
    expected = read(text).state_at(T0 + SECOND)
    for saved in (
        text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        "\n \n" + text.replace("\n", " \t\n\n  "),
        text.lower(),
        text.upper(),
        text.rstrip(),
        text.replace(" ", "\xa0"),
    ):
        for encoding in ("utf-8", "utf-8-sig", "utf-16"):
            assert read(saved, encoding=encoding).state_at(T0 + SECOND) == expected


def test_xml_gives_what_kvn_gives(read):
    ndm = pytest.importorskip("ccsds_ndm")
    omm = OMM.replace("DATE =", f"DATE = {START}").replace("ORIGINATOR =", "ORIGINATOR = TEST")
    for text in (oem(segment()), omm):
        xml = ndm.from_str(text).to_str("xml").replace("<ORIGINATOR>TEST<", "<ORIGINATOR><")
        body = xml[xml.index("<o") :]
        for saved in (
            "\n" + xml.replace("><", ">\r\n\r\n<"),
            xml.replace("EARTH", "Earth").replace("UTC", "utc").replace("TEME", "teme"),
            f"<ndm>{body}{body.replace('<OBJECT_NAME>P', '<OBJECT_NAME>X')}</ndm>",
        ):
            assert read(saved, "probe", "utf-16").state_at(T0) == read(text).state_at(T0)
    metres = ndm.from_str(oem(segment())).to_str("xml").replace("<X>", '<X units="m">')
    with pytest.raises(InputError, match="units 'm'"):
        read(metres.replace('units="km"', 'units="m"'))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no orbit found"),
        ("time,x\n1,2\n", "no orbit found"),
        ("<html></html>", "not a valid OEM or OMM"),
        (oem(segment(CENTER_NAME="MOON")), "CENTER_NAME is 'MOON'"),
        (oem(segment(REF_FRAME="RTN")), "REF_FRAME 'RTN'"),
        (oem(segment(TIME_SYSTEM="MET")), "TIME_SYSTEM 'MET'"),
        (oem(segment(INTERPOLATION="SPLINE", INTERPOLATION_DEGREE=3)), "INTERPOLATION 'SPLINE'"),
        (oem(segment(orbit=lambda t: 1e3 * circle(t))), "an OEM is in km"),
        (oem(segment(orbit=lambda t: 0 * circle(t))), "no Earth orbit"),
        (oem(segment([0, 120, 60, 180])), "2025-03-01T00:01:00"),
        (oem(segment([0, 2000], lambda t: circle(0))), "cannot be joined"),
        (oem(segment()).replace("03-01", "02-30"), "2025-02-30"),
        (oem(segment())[:-40], "line 33"),
        (OMM.replace("SGP/SGP4", "DSST"), "MEAN_ELEMENT_THEORY is 'DSST'"),
        (OMM.replace("TEME", "GCRF"), "REF_FRAME is 'GCRF'"),
        (OMM.replace("TYPE = 0", "TYPE = 4"), "SGP4-XP"),
        (OMM.replace("15.2", "25.2"), "SGP4 fails"),
        (tle().replace("51.6", "51.7"), "line 3: the checksum is"),
        (tle().replace("  ", " "), "line 2: .* fixed columns"),
        (tle().replace(" 51.6000 ", "51.6000  "), "out of its columns"),
        (tle().replace("2 90001", "2 90010"), "different objects"),
        (tle()[:76], "line 2: a TLE needs"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=f"orbit.txt: .*{message}") as refusal:
        read(text).state_at(T0 + SECOND)
    assert "\n" not in str(refusal.value)


def test_a_missing_library_is_named(read, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _name: None)
    for text, package in ((OMM, "(pyerfa|sgp4)"), (tle(), "sgp4")):
        with pytest.raises(InputError, match=f"pip install .*'{package}>="):
            read(text)


def test_the_layer_and_the_pole_need_no_library():
    script = (
        "import sys; sys.modules.update(erfa=None, sgp4=None)\n"
        "from eqf_relnav.orbit_files import earth_frames, reader\n"
        "earth_frames.earth_pole(0); earth_frames.earth_fixed_axes(0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "'pyerfa>=2.0'" in result.stderr.splitlines()[-1]


def test_every_public_earth_orbit_is_read(cases):
    for path in sorted((cases / "orbits").iterdir()):
        if "mars" in path.name:
            with pytest.raises(InputError, match="CENTER_NAME is 'MARS BARYCENTER'"):
                read_orbit_file(path)
            continue
        for name in path.read_text().splitlines()[::3] if path.suffix == ".tle" else [""]:
            source = read_orbit_file(path, name)
            [(start, stop)] = source.spans
            stamps = range(start, stop, (stop - start) // 37)
            positions, velocities = np.moveaxis([source.state_at(s) for s in stamps], 1, 0)
            energies = np.sum(velocities**2, 1) / 2 - EARTH_MU / np.linalg.norm(positions, axis=1)
            assert np.ptp(energies) < 0.006 * abs(energies.mean()), path.name  # what J2 moves


def test_the_gcrf_and_itrf_copies_agree(cases):
    inertial = read_orbit_file(cases / "orbits" / "orekit_example5.oem")
    fixed = read_orbit_file(cases / "orbits" / "orekit_example5_itrf.oem")
    [(start, stop)] = inertial.spans
    # The ITRF copy, too, was made without Earth orientation data, so there is nothing to explain.
    for stamp in range(start, stop, 1000 * SECOND):
        assert_near(state(fixed, stamp), state(inertial, stamp), 0.02, 1e-4)


@pytest.mark.parametrize(("every", "metres"), [(2, 3), (8, 100), (15, 500)])
def test_rows_left_out_of_a_real_ephemeris_are_recovered(cases, read, every, metres):
    rows = dict(list(rows_of(cases / "orbits" / "nasa_iss.oem").items())[:121])
    first = min(rows)
    times = [(stamp - first) // SECOND for stamp in rows][::every]
    source = read(oem(segment(times, lambda t: rows[first + t * SECOND], "2024-02-16T12:00:00")))
    for stamp, expected in rows.items():
        assert_near(state(source, stamp), expected, metres, metres / 100)
