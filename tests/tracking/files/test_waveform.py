import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from tracking.files import reading
from tracking.files.waveform import read_waveform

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
