"""A new job is one folder, and one line in the table of commands."""

import json
import shutil
import subprocess
import sys

JOB = '''
def tunes(call, digits: int = 2):
    """Show the tunes."""
    call.data = {"tunes": [round(tune, digits) for tune in call.study.ring.tunes]}
'''


def test_a_new_job_gets_the_study_and_the_shared_options(pytestconfig, examples, tmp_path):
    package = tmp_path / "tracking"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(pytestconfig.rootpath / "tracking", package, ignore=ignored)
    (package / "jobs" / "tunes").mkdir()
    (package / "jobs" / "tunes" / "command.py").write_text(JOB)
    table = package / "cli" / "__init__.py"
    text = table.read_text(encoding="utf-8")
    table.write_text(text.replace("COMMANDS = {", 'COMMANDS = {"tunes": "tunes",'), "utf-8")
    words = [examples / "iota_echo.toml", "--set=ring.tunes=[5.31, 5.48]", "--digits=1", "--json"]
    command = [sys.executable, "-m", "tracking.cli", "tunes", *words]
    answer = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert answer == {"tunes": [5.3, 5.5], "warnings": []}
