"""How soon the quick commands answer, against importing the libraries that they need."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from verdicts import Verdicts

EXAMPLE = Path(__file__).parents[1] / "examples" / "iota_echo.toml"
STRIPLINE = Path(sys.executable).with_name("stripline")
REPEATS = 7


def seconds(*command: object) -> float:
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start


def least_seconds(*command: object) -> float:
    return min(seconds(*command) for _ in range(REPEATS))


def repeated_echo() -> float:
    """An echo at a voltage that was never run, over the imports; in turns, to share the load."""
    echoes, imports = [], []
    with tempfile.TemporaryDirectory() as folder:
        echo = ("env", f"STRIPLINE_CACHE={folder}/cache", STRIPLINE, "echo", EXAMPLE, "--force")
        echo += ("--output", f"{folder}/run")
        print(f"the first echo, with an empty cache: {seconds(*echo):.2f} s")
        for count in range(REPEATS):
            echoes.append(seconds(*echo, "--set", f"dipole.voltage={2100 - 50 * count}"))
            imports.append(seconds(sys.executable, "-c", "import numba, matplotlib.pyplot, xarray"))
    print(f"a repeated echo: {min(echoes):.2f} s")
    print(f"importing numba, matplotlib.pyplot and xarray: {min(imports):.2f} s")
    return min(echoes) / min(imports)


def main() -> None:
    imports = least_seconds(sys.executable, "-c", "import numpy, scipy.linalg")
    print(f"importing numpy and scipy.linalg: {imports:.2f} s")
    with Verdicts() as verdicts:
        verdicts.at_most("stripline --help", least_seconds(STRIPLINE, "--help") / imports, 2)
        verdicts.at_most(
            "stripline kicker", least_seconds(STRIPLINE, "kicker", EXAMPLE) / imports, 5
        )
        verdicts.at_most("a repeated stripline echo", repeated_echo(), 2.5)


if __name__ == "__main__":
    main()
