"""How soon the quick commands answer, against importing numpy and scipy.linalg."""

import subprocess
import sys
import time
from pathlib import Path

from verdicts import Verdicts

EXAMPLE = Path(__file__).parents[1] / "examples" / "iota_echo.toml"
STRIPLINE = Path(sys.executable).with_name("stripline")
REPEATS = 7


def least_seconds(*command: object) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    imports = least_seconds(sys.executable, "-c", "import numpy, scipy.linalg")
    print(f"importing numpy and scipy.linalg: {imports:.2f} s")
    with Verdicts() as verdicts:
        verdicts.at_most("stripline --help", least_seconds(STRIPLINE, "--help") / imports, 2)
        verdicts.at_most(
            "stripline kicker", least_seconds(STRIPLINE, "kicker", EXAMPLE) / imports, 5
        )


if __name__ == "__main__":
    main()
