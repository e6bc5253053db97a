"""What the faults did."""

import sys
from collections import Counter
from dataclasses import dataclass, field

import xarray as xr

from benchmarks.faults.plan import KINDS, Fault

PROBLEMS = ("Stored runs lost or changed", "Hangs", "Wrong or late exits", "Tracebacks", "Processes left")


@dataclass
class Tally:
    """Only lists, so that several threads can add to it."""

    faults: list[Fault] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    ctrl_c_seconds: list[float] = field(default_factory=list)
    waits: list[float] = field(default_factory=list)  # between signs of progress
    are_equal: list[tuple[str, bool]] = field(default_factory=list)  # to the undisturbed study of that question

    def blame(self, problem: str, detail: str, count: int = 1) -> None:
        self.problems += [problem] * count
        print(f"{problem}: {detail}", file=sys.stderr)

    def compare(self, question: str, found: dict[str, xr.Dataset], expected: dict[str, xr.Dataset]) -> None:
        equal = {group for group in found.keys() & expected.keys() if found[group].equals(expected[group])}
        if others := sorted({*found, *expected} - equal):
            print(f"A study to {question} differs from the undisturbed one in {', '.join(others)}.", file=sys.stderr)
        self.are_equal.append((question, not others))

    @property
    def is_clean(self) -> bool:
        return not self.problems and all(is_equal for _, is_equal in self.are_equal)

    def table(self) -> str:
        counts = Counter(self.faults)
        rows = [["Faults of", *KINDS], ["---", *["--:"] * len(KINDS)]]
        rows += [[own, *(counts[own, kind] for kind in KINDS)] for own in ("driver", "worker", "simulator")]
        checks = [
            ["Check", "Result"],
            ["---", "--:"],
            ["Faults in all", len(self.faults)],
            ["Full disks among them", counts["disk", "full"]],
            *([problem, self.problems.count(problem)] for problem in PROBLEMS),
            ["Longest wait for progress", f"{max(self.waits, default=0):.0f} s"],
            ["Slowest Ctrl-C", f"{max(self.ctrl_c_seconds):.1f} s" if self.ctrl_c_seconds else "none"],
        ]
        for question, count in Counter(question for question, _ in self.are_equal).items():
            equal = self.are_equal.count((question, True))
            checks.append([f"Studies to {question} that equal the undisturbed one", f"{equal} of {count}"])
        return "\n\n".join("\n".join(f"| {' | '.join(map(str, row))} |" for row in own) for own in (rows, checks))
