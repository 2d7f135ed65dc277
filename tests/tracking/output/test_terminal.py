from tracking.output.terminal import ProgressLog


def log_of(capsys, seconds_a_step, total, steps):
    now = 0.0
    log = ProgressLog(4.0, lambda: now)
    for done in range(steps):
        now = done * seconds_a_step
        log("Tracking", done, total)
    return capsys.readouterr().err.splitlines()


def test_a_run_of_days_says_so_within_seconds(capsys):
    assert log_of(capsys, 0.5, 10**6, 20) == ["Tracking: 8 of 1,000,000, about 5.8 days left"]


def test_a_long_log_stays_short(capsys):
    lines = log_of(capsys, 1.0, 50_000, 50_001)
    assert 10 < len(lines) < 25
    assert "Tracking: 25,000 of 50,000, about 6.9 h left" in lines


def test_a_quick_run_logs_nothing(capsys):
    assert log_of(capsys, 0.01, 300, 301) == []
