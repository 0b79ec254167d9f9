import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from spacecraft import RangeError, parse_time, to_utc
from spacecraft.timescales import format_utc, from_labels, parse_calendar


@pytest.mark.parametrize("scale", ["UTC", "TAI", "TT"])
@pytest.mark.parametrize(
    "text", ["1972-01-01T00:01:00", "1998-12-31T23:59:59.5", "1999-01-01T00:00:00", "2024-02-29T12:34:56.123456"]
)
def test_calendar_times_agree_with_astropy_to_a_nanosecond(text, scale, astropy_time):
    difference = astropy_time(np.int64(parse_time(text, scale))) - Time(text, scale=scale.lower())
    assert abs(difference.to_value("s")) < 1e-9


def test_gps_time_agrees_with_astropy(astropy_time):
    labels = np.array([(315_964_800 + 1_393_695_234) * 10**9])
    assert astropy_time(from_labels(labels, "GPS")).gps == pytest.approx(1_393_695_234, abs=1e-6)


def test_a_leap_second_is_read_and_written_as_second_sixty():
    texts = ["2016-12-31T23:59:59.500", "2016-12-31T23:59:60.500", "2017-01-01T00:00:00.500"]
    time = np.array([parse_time(text) for text in texts])
    assert np.diff(time).tolist() == [10**9, 10**9]
    assert [format_utc(at, "ms") for at in time] == texts
    assert to_utc(time)[1] == np.datetime64("2016-12-31T23:59:59.999999")


@given(st.integers(10**17, 2 * 10**18))
def test_formatted_utc_reads_back_to_the_nanosecond(time):
    assert parse_time(format_utc(time, "ns")) == time


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-01 12:00:00",
        "2024/3/1 12:00:00Z",
        "2024-061T12:00:00.0",
        "2024-03-01T14:30:00+02:30",
        "2024-03-01 07:00:00-05",
    ],
)
def test_other_spellings_name_the_same_instant(text):
    assert parse_time(text) == parse_time("2024-03-01T12:00:00")


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2024 00:00:00",
        "2023-02-29T00:00:00",
        "2023-366T00:00:00",
        "2024-13-01T00:00:00",
        "2024-03-01T24:00:00",
        "2024-06-30T23:59:60",
        "1970-01-01T00:00:00",
        "",
    ],
)
def test_impossible_and_ambiguous_dates_are_not_read(text):
    assert not parse_calendar([text])[1][0]


def test_a_zone_is_refused_in_a_scale_that_is_not_utc():
    assert not parse_calendar(["2024-03-01T12:00:00Z"], "GPS")[1][0]


def test_utc_before_1972_is_refused():
    with pytest.raises(RangeError, match="before 1972"):
        from_labels(np.array([0]))


@pytest.mark.parametrize("scale", ["UTC", "GPS"])
@pytest.mark.parametrize(
    "text",
    [
        *("2016-12-31T23:59:59.123456789", "2016-12-31 23:59:59", "2016-12-31T23:59:60.5", "2016-12-31T23:59:59Z"),
        *("2016-12-31T23:59:59+01:00", "2016-12-31", "2016-12-31T23:59", "2016-12-31T23:59+01", "2016-12-31T23Z"),
        *(
            "2016-02-30T00:00:00",
            "1971-12-31T23:59:59",
            "2250-01-01T00:00:00",
            "2016-12-31T24:00:00",
            "2016-12-31T235959",
        ),
    ],
)
def test_a_calendar_time_reads_the_same_whatever_stands_beside_it(text, scale):
    """Alone or among its like it may take the quick path, and beside an unreadable one it cannot."""
    (slow, _), (is_read, _) = parse_calendar([text, "?"], scale)
    assert [column[0] for column in parse_calendar([text], scale)] == [slow, is_read]
    assert [column[1] for column in parse_calendar(["2020-01-01T00:00:00Z", text], scale)] == [slow, is_read]
