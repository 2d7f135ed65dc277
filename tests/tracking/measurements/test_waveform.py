import re

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from tracking.measurements import reading
from tracking.measurements.waveform import read_waveform

NANOSECONDS = [-20.5, 0, 30.25, 500, 1250, 1300, 1400.5]
VOLTS = [0, 0, -1000.5, -2001, -2001, 20.01, 0]


def rows(pattern, per_nanosecond=1.0):
    pairs = zip(NANOSECONDS, VOLTS, strict=True)
    return "".join(pattern.format(time * per_nanosecond, volts) + "\n" for time, volts in pairs)


PLAIN = "Time (ns),Voltage (V)\n" + rows("{},{}")
SECONDS = rows("{:.6e},{}", 1e-9)
SAME_PULSE = {
    "plain": PLAIN,
    "no header": SECONDS,
    "title": "Pulser test, 3 March\n\n2024 run\n" + PLAIN.replace("\n", "\n,\n") + "End of data\n",
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": "t/ns,U\n" + rows('"{}","{}"').replace(".", ","),
    "grouped": "time_ns\tvolts\n" + rows("{:,.2f}\t{:,.2f}").replace("-", "−"),
    "spaces": "# TIME [µs]   U [kV]\n" + rows("  {:.5f}   {}", 1e-3),
    "swapped": "note|CH1|time in ms\n" + rows("ok|{1}|{0:.9f}", 1e-6),
    "reversed": "t [ns],v\n" + "".join(reversed(rows("{},{}").splitlines(keepends=True))),
    "pandas": ",time,v\n" + "".join(f"{n},{row}\n" for n, row in enumerate(SECONDS.split())),
    "tektronix": "Model,MSO54\nHorizontal Units,s\nRecord Length,7\n\nTIME,CH1\n" + SECONDS,
    "tektronix, side by side": "".join(
        f"{setting},,{row},\n"
        for setting, row in zip(
            ["Record Length,7", "Source,CH1", "Horizontal Units,s", *[","] * 4],
            SECONDS.split(),
            strict=True,
        )
    ),
    "keysight": "x-axis,1\nsecond,Volt\n" + rows("{:+.6E},{:+.5E}", 1e-9),
    "lecroy": "LECROYWR,1,Waveform\nSegments,1,SegmentSize,7\nSegment,TrigTime,TimeSinceSegment1\n"
    "#1,01-Jan-2024 10:00:00,0\nTime,Ampl\n" + SECONDS,
    "rigol": "X,CH1,Start,Increment,\nSequence,VOLT,0,2.5e-10,\n" + rows("{:.0f},{},", 4),
    "picoscope": "Time,Channel A\n(us),(mV)\n\n" + rows("{:.5f},{}", 1e-3),
    "tfs": '@ NAME %s "pulser\'s trace"\n* TIME V\n$ %le %le\n' + SECONDS.replace(",", " "),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "Impulsión 1.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def assert_is_the_pulse(pulse):
    assert pulse.times == pytest.approx(np.array(NANOSECONDS) * 1e-9, rel=1e-9, abs=0)
    assert pulse.values == pytest.approx([0, 0, 0.5, 1, 1, -0.01, 0])


@pytest.mark.parametrize("style", SAME_PULSE)
def test_every_style_of_file_gives_the_same_pulse(saved, style):
    assert_is_the_pulse(read_waveform(saved(SAME_PULSE[style])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_encoding_gives_the_same_pulse(saved, encoding):
    text = SAME_PULSE["spaces"].replace("\n", "\r\n")
    assert_is_the_pulse(read_waveform(saved(text, encoding)))


def test_one_of_several_channels_must_be_named(saved):
    path = saved("TIME,CH1,CH2\n" + rows("{},0,{}", 1e-9))
    pulse = read_waveform(path, delay=2e-9, column="ch2")
    assert_is_the_pulse(pulse)
    assert pulse.delay == 2e-9
    with pytest.raises(InputError, match=r"TIME, CH1, CH2\. Say which"):
        read_waveform(path)
    with pytest.raises(InputError, match='column = "CH3" is not a channel'):
        read_waveform(path, column="CH3")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t (ns);v\n0;0\n1,250;1\n2000;0\n", r'line 3: "1,250" could mean 1.25 or 1250'),
        ("t (ns);v\n0;0\n1.250;0,5\n2000;0\n", r'line 3: "1.250" could mean'),
        ("t (ns),v\n0,0\n1,5,0,5\n3,0\n", "line 3: .* has 4 values"),
        ("t (ns),v\n0,O\n1,1\n2,1\n3,0\n", 'line 2: "O" is not a number'),
        ("t (ns),v\n0,0\n1,inf\n2,1\n3,0\n", 'line 3: "inf" is not a number'),
        ("t (ns),v\n0,0\n1,1e999\n2,1\n3,0\n", "line 3: .* too large"),
        ("t (ns),v\n0,0\n2,1\n1,1\n3,0\n", 'line 4: the time "1" is out of order'),
        ("t (ns),v\n#DIV/0!,0\n1,1\n2,1\n3,0\n", 'line 2: "#DIV/0!" is not a number'),
        ("t (min),v\n0,0\n1,1\n3,0\n", 'the unit "min"'),
        ("t,v\n0,0\n10,1\n30,0\n", "no unit"),
        ("t (ns),v\n0,0\n1,0\n", "0 throughout"),
        ("t (ns),v\n0,0\n1,.5\n2,9.9E37\n3,9.9E37\n4,.5\n5,0\n", "line 4: .* too little"),
        ("t (ns),v\n0,0\n1,9.9E37\n2,0\n", "line 3: .* too little"),
        ("dt = 2\n0\n1\n0\n", "dt has no unit"),
        ("Sample Rate,1e9\nTime,V\n0,0\n1,1\n2,0\n", "times have no unit"),
        ("dt = 0\n0\n1\n0\n", "must be above 0"),
        ("dt = 9.91E37\n0\n1\n0\n", "instrument's code"),
        ("dt = 2 mm\n0\n1\n0\n", 'has the unit "mm"'),
        ("XInc:,1e-9,2e-9\nData:\n0,\n1,\n0,\n", '"1e-9 and 2e-9" is not a number'),
        ("dt = 2 ns\n0\n1\n\n1\n0\n", "line 5: rows are missing above"),
        ("t (ns),channel,v\n0,A,0\n0,B,0\n1,A,1\n1,B,2\n", "channels A, B"),
        ("v\n0\n1\n0\n", "one column"),
        ("", "not a table"),
        ("some words\nand more\n", "not a table"),
        ("* T V\n$ %le %le\n0 0\n1e-9\n", "line 4: .* has 1 values"),
        ("1," * 1001 + "\n", "limit of 1000 columns"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(saved, text, words):
    with pytest.raises(InputError, match=rf"Impulsión 1\.csv: .*{words}"):
        read_waveform(saved(text))


def test_a_file_past_the_limit_is_refused(saved):
    with pytest.raises(InputError, match="limit of 1,100,000 lines"):
        read_waveform(saved("0,0\n" * (reading.MAX_TABLE_ROWS + 1)))


def test_a_trace_that_is_cut_off_or_has_holes_gives_a_warning(saved):
    with pytest.warns(PhysicsWarning, match="ends at 40% of its peak"):
        read_waveform(saved("t (ns),v\n0,0\n1,5\n2,2\n"))
    with pytest.warns(PhysicsWarning, match="from line 4 on"):
        pulse = read_waveform(saved("t (ns),v\n0,0\n1,5\n2,\n3,0\n"))
    assert pulse.values == (0, 1, 0)


LEVELS = [0, 0, 0.5, 2, 2, 2, 2, 0.25, 0]


def samples(pattern):
    lines = (pattern.format(n=n, v=v, t=-1e-6 + 5e-7 * n) for n, v in enumerate(LEVELS))
    return "\n".join(lines) + "\n"


def assert_is_the_sampled_pulse(pulse, start=-1e-6):
    assert pulse.times == pytest.approx(start + 5e-7 * np.arange(9), abs=1e-18)
    assert pulse.values == pytest.approx(np.array(LEVELS) / 2)


INFINIIUM = (
    "Revision:,0\nType:,interpolation\nStart:,0\nPoints:,9\nCount:,1\nXDispRange:,4E-6\n"
    "XInc:,5E-7\nXOrg:,-1E-6\nXUnits:,Second\nYInc:,1E-5\nYOrg:,0\nTime:,10:00:01\n"
    "Max Bandwidth:,4E9\nMin Bandwidth:,0\n"
)
TIMED_BY_THE_HEADER = {
    "rigol": "CH1,Start,Increment,\nVolt,-1.0e-06,5.0e-07\n" + samples("{v:.2e},"),
    "rigol, no last comma": "CH1,Start,Increment\nVolt,-1.0e-06,5.0e-07\n" + samples("{v}"),
    "rigol, german": "CH1;Start;Increment\nVolt;-1,0e-06;5,0e-07\n"
    + samples("{v:.2f}").replace(".", ","),
    "rigol, counted": "X,CH1,Start,Increment,\nSequence,Volt,-1e-6,5e-7\n" + samples("{n},{v},"),
    "rigol, current": "CH1,Start,Increment,\nAmpere,-1e-6,5e-7\n" + samples("{v},"),
    "rigol DHO": "CH1V,t0 =-1.000000e-06, tInc = 5.000000e-07,\n" + samples("{v:+.6e},,"),
    "rows under the names": "X,CH1\nStart,-1e-6\nIncrement,5e-7\n" + samples("{n},{v}"),
    "keysight": INFINIIUM + "Data:,\n" + samples("{v}"),
    "keysight, indented": INFINIIUM + samples(",{v}"),
    "keysight, with times": INFINIIUM + "Data:,\n" + samples("{t},{v}"),
    "keysight, colons": INFINIIUM.replace(",", "") + "Data:\n" + samples("{v}"),
    "tektronix": "Zero Index,2\nSample Interval,5e-07\nRecord Length,9\n\nCH1\n" + samples("{v}"),
    "lecroy": "HORIZ_INTERVAL : 5.0000e-07\nHORIZ_OFFSET : -1.0e-06\nAmpl\n" + samples("{v}"),
    "siglent": "Sample Interval,CH1:0.0000005\nStart,-1e-6\nSource,CH1\nVolt\n" + samples("{v}"),
    "units": "# start = -1 us, increment = 500 ns\nU (kV)\n" + samples("{v}"),
    "units in the names": "Start (µs);-1\nIncrement (ns);500\nindex;U\n" + samples("{n};{v}"),
    "units beside": '"t0",-1,"us"\n"Sample Interval",0.5,"us"\n' + samples("{v}"),
    "units for all": "XUnits: ns\nXOrg: -1000\nXInc: 500\n" + samples("{v}"),
    "spaces": "Start -1e-6\nSample Interval 5e-7\n" + samples("{v}"),
    "rate": "Start time: -1 us\nSample Rate: 2 MSa/s\n" + samples("{v}"),
    "tfs": "@ T0 %le -1e-6\n@ DT %le 5e-7\n* V\n$ %le\n" + samples("{v}"),
}


@pytest.mark.parametrize("style", TIMED_BY_THE_HEADER)
def test_a_start_and_an_increment_stand_for_a_time_column(saved, style):
    assert_is_the_sampled_pulse(read_waveform(saved(TIMED_BY_THE_HEADER[style])))


def test_a_start_that_is_a_date_counts_as_0(saved):
    text = "t0\t03/04/2024 10:00:01\ndelta t\t5e-7\nY\n" + samples("{v}")
    assert_is_the_sampled_pulse(read_waveform(saved(text)), start=0.0)


def test_rohde_and_schwarz_keeps_the_times_in_a_second_file(tmp_path):
    (tmp_path / "run.1.csv").write_text("Resolution:5e-007:\nXStart:0:\nHardwareXStart:-1e-006:\n")
    (tmp_path / "run.1.Wfm.csv").write_text(samples("0.1;{v}"))
    assert_is_the_sampled_pulse(read_waveform(tmp_path / "run.1.Wfm.csv", column=2))


TWINS = "Time (s),Voltage (V),Voltage (V)\n" + samples("{t},0,{v}")
NUMBERED = "x-axis,1,2\nsecond,Volt,Volt\n" + samples("{t},{v},{v}").replace(",0.25,", ",1,")
RIGOL = "CH1,CH2,Start,Increment,\nVolt,Volt,-1e-6,5e-7\n"


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (TWINS, 3),
        (TWINS, "3"),
        (samples("{t},1,{v}"), 3),
        ("note,t,a,b\n" + samples("ok,{t},1,{v}"), 4),
        ("t,a,b\n" + samples("{t},,{v}"), 3),
        (NUMBERED, "2"),
        (NUMBERED, 3),
        (NUMBERED.replace("second,Volt,Volt\n", ""), "2"),
        (RIGOL + samples("{v},1,"), "CH1"),
        (RIGOL + samples("{v},1,"), 1),
        (RIGOL + samples("1,{v},"), 2),
        ("CH1V,CH2V,t0 =-1e-6, tInc = 5e-7,\n" + samples("1,{v},,"), "ch2"),
        ("TIME,CH1,TIME,CH2\n" + samples("{n}e-9,1,{t},{v}"), "CH2"),
        ("time,channel,v\n" + samples("{t},A,1\n{t},B,{v}"), "B"),
    ],
)
def test_a_channel_is_chosen_by_its_name_or_its_place(saved, text, column):
    assert_is_the_sampled_pulse(read_waveform(saved(text), column=column))


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        (TWINS, "Voltage", "more than one channel .* column = 3"),
        (TWINS, 1, "column = 1 is not a channel"),
        (TWINS, 4, "column = 4 is not a channel"),
        (TWINS, "2", r'column 2, "Voltage \(V\)", is 0 throughout'),
        (NUMBERED, "3", 'column = "3" is not a channel'),
        (RIGOL + samples("{v},1,"), "Start", "is not a channel"),
        ("t,CH1\n" + samples("{t},{v}"), "CH2", "is not a channel"),
    ],
)
def test_a_column_that_is_not_one_channel_is_refused(saved, text, column, words):
    with pytest.raises(InputError, match=words):
        read_waveform(saved(text), column=column)


def test_a_place_that_is_also_another_channels_name_gives_a_warning(saved):
    with pytest.warns(PhysicsWarning, match='column 2, "1", is read.* write column = "2"'):
        assert read_waveform(saved(NUMBERED), column=2).values[-2] == 0.5


@pytest.mark.parametrize(
    "code", ["99.999E+33", "9.9E37", "-9.9E+37", "9.91e37", "-999", "32767", "-Infinity", "∞"]
)
def test_a_code_for_a_missing_sample_is_bridged_and_its_line_named(saved, code):
    lines = ["t,v", *samples("{t},{v}").split()]
    lines[5] = f"1e-06,{code}"
    with pytest.warns(PhysicsWarning, match=f'line 6: "{re.escape(code)}" is a code'):
        pulse = read_waveform(saved("\n".join(lines)))
    assert pulse.values == (0, 0, 0.25, 1, 1, 1, 0.125, 0)


def test_a_code_keeps_its_place_in_time_where_the_header_gives_the_times(saved):
    with pytest.warns(PhysicsWarning, match="line 2"):
        pulse = read_waveform(saved("dt = 1 ns\nnan\n0\n1\n0\n"))
    assert pulse.times == pytest.approx([1e-9, 2e-9, 3e-9], abs=1e-18)


@pytest.mark.parametrize("volts", [[0, -999, -999, 0], [0, -998, -999, -1001, 0]])
def test_a_pulse_of_999_volts_is_no_code(saved, volts):
    text = "t (ns),v\n" + "".join(f"{n},{v}\n" for n, v in enumerate(volts))
    assert read_waveform(saved(text)).values == pytest.approx(np.array(volts) / min(volts))


def test_a_lone_sample_that_sets_the_height_is_named(saved):
    with pytest.warns(PhysicsWarning, match='line 4: "4321" .* taken for the pulse'):
        read_waveform(saved("t (ns),v\n0,0\n1,1\n2,4321\n3,1\n4,0\n"))
