"""Fits titled lists onto one screen, by leaving out the last items of the longest."""

import math
from dataclasses import dataclass

ROWS, COLUMNS = 23, 80  # the last row is the prompt's


@dataclass
class Section:
    title: str
    items: list[str]  # the most important first; one may have several lines
    left_out: int = 0

    def lines(self) -> list[str]:
        if not self.items:
            return []
        more = f" (and {self.left_out} more)" * bool(self.left_out)
        lines = [f"  {line}" for item in self.items for line in item.split("\n")]
        return [f"{self.title}{more}:", *lines]


def fit(sections: list[Section], beside: list[str]) -> None:
    """Later sections give way first. Each keeps one item, even if that overflows the screen."""

    def rows(lines: list[str]) -> int:
        return sum(math.ceil(len(line) / COLUMNS) for line in lines)

    for section in reversed(sections):
        while (
            len(section.items) > 1 and rows(beside) + sum(rows(s.lines()) for s in sections) > ROWS
        ):
            section.items.pop()
            section.left_out += 1
