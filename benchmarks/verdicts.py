"""Figures beside their targets. A benchmark that misses one ends with an error."""

from typing import Self


class Verdicts:
    def __init__(self) -> None:
        self._missed: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        if kind is None and self._missed:
            raise SystemExit(f"Missed: {'; '.join(self._missed)}")

    def at_most(self, name: str, figure: float, target: float) -> None:
        self._record(name, figure, f"at most {target:,g}", figure <= target)

    def at_least(self, name: str, figure: float, target: float) -> None:
        self._record(name, figure, f"at least {target:,g}", figure >= target)

    def _record(self, name: str, figure: float, target: str, met: bool) -> None:
        shown = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
        print(f"  {name}: {shown} ({target}: {'met' if met else 'MISSED'})", flush=True)
        if not met:
            self._missed.append(name)
