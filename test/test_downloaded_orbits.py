"""Orbit files as catalogues publish them, and as CCSDS 502.0-B-3 allows them."""

import json
import re

import numpy as np
import pytest
from test_orbit_files import (
    OMM,
    T0,
    assert_near,
    circle,
    oem,
    read,  # noqa: F401 (a fixture)
    segment,
    sgp4_io,
    state,
    tle,
)

from eqf_relnav import InputError
from eqf_relnav.orbit_files.reader import read_orbit_file
from eqf_relnav.orbit_files.time_scales import DAY
from support import S

# ruff: noqa: F811 (the fixture is an argument)
FIELDS = dict(re.findall(r"^(\w+) = ([^\[\n]+?) ?(?:\[.*)?$", OMM, re.MULTILINE))
IN_A_CATALOGUE = {
    key: value
    for key, value in FIELDS.items()
    if not key.endswith(("VERS", "FRAME", "SYSTEM", "THEORY", "CENTER_NAME"))
}
BLANK = IN_A_CATALOGUE | {"OBJECT_NAME": "", "NORAD_CAT_ID": "7", "ECCENTRICITY": "none"}


def as_csv(*records, delimiter=","):
    return "\r\n".join(map(delimiter.join, (records[0], *(each.values() for each in records))))


def as_kvn(*records):
    lines = (f"{k} = {v}\n" for each in records for k, v in {"CCSDS_OMM_VERS": 3, **each}.items())
    return "".join(lines)


def as_xml(*records, prefix=""):
    def element(tag, content):
        return f"<{prefix}{tag}>{content}</{prefix}{tag}>"

    def message(record):
        elements = element("meanElements", "".join(element(*item) for item in record.items()))
        return element("omm", element("body", element("segment", element("data", elements))))

    space = f"xmlns{':' * bool(prefix)}{prefix[:-1]}='urn:ccsds:schema:ndmxml'"
    return f"<{prefix}ndm {space}>{''.join(map(message, records))}</{prefix}ndm>"


FORMS = {
    "csv": as_csv,
    "csv from a spreadsheet": lambda *records: as_csv(*records, delimiter=";").replace(".", ","),
    "json": lambda *records: json.dumps(records),
    "kvn": as_kvn,
    "xml": as_xml,
    "qualified xml": lambda *records: as_xml(*records, prefix="ndm:"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_what_the_tle_does_and_a_bad_entry_costs_only_itself(read, form):
    text = FORMS[form](BLANK, IN_A_CATALOGUE)
    assert_near(state(read(text, "probe"), T0 + DAY), state(read(tle()), T0 + DAY), 1e-3, 1e-6)
    with pytest.raises(InputError, match="ECCENTRICITY is 'NONE'"):
        read(text, "7")


@pytest.mark.parametrize("form", ["csv", "csv from a spreadsheet", "json"])
@pytest.mark.parametrize("number", [25544.0, "25544.00", "2.5544E+04"])
def test_a_catalogue_number_that_was_saved_as_a_float(read, form, number):
    number = number if form == "json" else str(number)
    saved = IN_A_CATALOGUE | {"NORAD_CAT_ID": number, "EPHEMERIS_TYPE": "0.0"}
    text = FORMS[form](saved, saved | {"OBJECT_NAME": "OTHER", "NORAD_CAT_ID": "255440"})
    for asked in ("25544", "25544.0"):
        assert read(text, asked).name == saved["OBJECT_NAME"]
    with pytest.raises(InputError, match="is not in the file"):
        read(text, "25544.5")


def test_an_entry_whose_name_a_spreadsheet_has_spoilt_is_no_comment(read):
    spoilt = {"OBJECT_NAME": "", **IN_A_CATALOGUE} | {"OBJECT_NAME": "#NAME?"}
    orbit = read(as_csv(spoilt) + "\n# by hand,1,2", spoilt["NORAD_CAT_ID"])
    assert_near(state(orbit, T0 + DAY), state(read(tle()), T0 + DAY), 1e-3, 1e-6)


def test_what_the_standard_allows_in_an_omm(read):
    expected = state(read(OMM.replace("ANOMALY = 40", "ANOMALY = 0")), T0)
    text = OMM.replace("ANOMALY = 40", "ANOMALY = 360.0000").replace("E-3", "E-3 [1/ER]")
    text = text.replace("MEAN_MOTION_DOT = .1E-4", "COMMENT a = b\nUSER_DEFINED_X = y\nCX_X = 1")
    assert_near(state(read(text.replace("03-01T00:00:00", "060T00:00:00Z")), T0), expected, 1e-6, 1)


def test_a_tle_may_have_an_angle_of_a_whole_turn(read):
    assert_near(state(read(tle(anomaly=360.0)), T0), state(read(tle(anomaly=0.0)), T0), 1e-6, 1e-6)


def test_what_the_standard_allows_in_an_oem(read):
    rows = re.sub(r"(?m)^(2025.*)$", r"\1 +1.0E-3 0. .0", segment(INTERPOLATION="HERMITE"))
    covariance = "COVARIANCE_START\nEPOCH = 2025-060T00:00:00\n1e-3\n1 2\n\nCOVARIANCE_STOP\n"
    text = oem(
        "CLASSIFICATION = none\nMESSAGE_ID = 1\n", rows, covariance, segment([2000, 2020, 2040])
    )
    for seconds in (90, 2030):
        assert_near(state(read(text), T0 + seconds * S), circle(seconds), 0.1, 0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<!DOCTYPE html><title>403\n Forbidden</title><p>", r"a web page \('403 Forbidden'\)"),
        ("No GP data found", "no orbit found.*begins 'No GP data found'"),
        ('{"error": "log in"}', "no orbit found.*log in"),
        (json.dumps([IN_A_CATALOGUE])[:-9], "JSON is damaged or cut short"),
        (as_xml(IN_A_CATALOGUE)[:-9], "XML is damaged or cut short"),
        (as_csv(IN_A_CATALOGUE | {"OBJECT_NAME": "A,B"}), "line 2: .* does not match"),
        (as_kvn(IN_A_CATALOGUE | {"BSTAR": ""}), "BSTAR is missing"),
        (OMM.replace("[deg]", "[rad]"), "INCLINATION has units 'rad'"),
        (OMM + "MEAN_ANOMALY = 41", "MEAN_ANOMALY is given twice"),
        (OMM.replace("OMM", "OPM"), "this is a CCSDS OPM"),
        (oem(segment(USABLE_STOP_TIME="2025-03-01T00:10:00")), "did you mean 'USEABLE_STOP_TIME'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_failed_download_or_a_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(("number", "day"), [(90001, 60.0), (99999, 60.0), (99999, 60.2)])
def test_two_objects_that_share_a_number_stay_apart(read, number, day):
    target, chaser = tle("TARGET", number), tle("CHASER", number, day, anomaly=39.0)
    assert read(target + chaser, "target").state_at(T0 + DAY) == read(target).state_at(T0 + DAY)
    for wanted in ("", str(number)):
        with pytest.raises(InputError, match=r"several objects.*'TARGET'.*'CHASER'"):
            read(target + chaser, wanted)


def test_two_ephemerides_that_share_an_identifier_stay_apart(read):
    chaser = segment(orbit=lambda t: circle(t - 1), OBJECT_NAME="B", OBJECT_ID="12345")
    text = oem(segment(OBJECT_ID="12345"), chaser)
    assert_near(state(read(text, "probe"), T0), circle(0), 1e-3, 1e-6)
    with pytest.raises(InputError, match="several objects"):
        read(text, "12345")


@pytest.mark.parametrize("wanted", ["", "J0042", "180042", "newcomer"])
def test_a_long_number_is_one_object_under_its_old_and_new_names(read, wanted):
    old, new = tle("TBA - TO BE ASSIGNED", "J0042"), tle("NEWCOMER", "J0042", 62.0)
    source = read(old + new, wanted)
    assert (source.name, source.state_at(T0)) == ("NEWCOMER", read(old).state_at(T0))


@pytest.mark.parametrize("step", [1, 10, 60])
def test_rounded_positions_do_not_spoil_the_velocity(read, step):
    def rounded(seconds):
        return np.r_[circle(seconds)[:3].round(), circle(seconds)[3:].round(3)]

    source = read(oem(segment(range(0, 20 * step, step), rounded)))
    for seconds in step * np.array([0.5, 7.3, 18.6]):
        assert_near(state(source, T0 + round(seconds * S)), circle(seconds), 2.0, 0.005)


def test_nothing_follows_a_decay(read):
    lines = tle().replace("15.2000", "16.1500").replace("10000-3", "20000-2").splitlines()
    source, radii = read("\n".join(map(sgp4_io.fix_checksum, lines[1:]))), []
    for hours in range(720):
        try:
            radii.append(np.linalg.norm(source.state_at(T0 + hours * 3600 * S)[0]))
        except InputError as error:
            assert "decayed" in str(error)
            radii.append(0.0)
    decay = radii.index(0.0)
    assert decay > 24 and max(radii[:decay]) < 6.7e6 and not any(radii[decay + 3 :])


def test_the_outside_downloads(cases):
    folder = cases / "downloaded_orbits"
    wanted = {"same_": "TARGET", "stations": "25544", "alpha5.": "100123", "alpha5_": "A0123"}
    for path in sorted(folder.iterdir()):
        name = next((name for start, name in wanted.items() if path.name.startswith(start)), "")
        source = read_orbit_file(path, name)
        [(start, stop)] = source.spans
        assert 6.5e6 < np.linalg.norm(source.state_at((start + stop) // 2)[0]) < 4.3e7
        assert source.name == "TARGET" or name != "TARGET"
    with pytest.raises(InputError, match="decayed"):
        read_orbit_file(folder / "decayed.tle").state_at(1776066530 * S)
