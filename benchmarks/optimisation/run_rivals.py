"""Score the rivals, a seed at a time. Rows already in the output are not computed again."""

from collections.abc import Sequence

from benchmarks.optimisation.rivals import RIVALS
from benchmarks.optimisation.trials import RESULTS, chosen_problems, parser_for, run


def main(arguments: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__, RESULTS / "rivals.csv")
    parser.add_argument("--methods", nargs="+", choices=RIVALS, default=list(RIVALS))
    options = parser.parse_args(arguments)
    for method in options.methods:
        if not RIVALS[method].available:
            print(f"skipping {method}: this environment cannot import {RIVALS[method].requires}")
    problems = chosen_problems(options)
    trials = [
        (problem, method, seed)
        for seed in options.seeds
        for problem in problems
        for method in options.methods
        if RIVALS[method].available and RIVALS[method].runs_on(problem, seed)
    ]
    run(trials, {method: rival.optimise for method, rival in RIVALS.items()}, options.output)


if __name__ == "__main__":
    main()
