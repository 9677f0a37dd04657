"""Search for wrong numbers, for as long as you like. It exits with 1 if it finds any.

python -m search --minutes 30
"""

import argparse
import itertools
import os
import secrets
import sys
import time
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy is loaded

import pbhinfer as pbh
from search.comparisons import BY_NAME, WEIGHTS
from search.trial import run


def trials(chosen, first_seed, minutes, jobs):
    """Each finished trial. Once the time is up, none is begun."""
    turns = [one for level in range(max(WEIGHTS.values())) for one in chosen if WEIGHTS[one] > level]
    tasks, end = zip(itertools.cycle(turns), itertools.count(first_seed)), time.monotonic() + 60 * minutes
    with ProcessPoolExecutor(jobs) as pool:
        running = {pool.submit(run, *next(tasks)) for _ in range(jobs if minutes else 1)}
        while running:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                yield future.result()
                if time.monotonic() < end:
                    running.add(pool.submit(run, *next(tasks)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=0, help="the default is a single trial")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**9), help="the default is a new one")
    parser.add_argument("--only", action="append", choices=BY_NAME, metavar="COMPARISON")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    print(f"pbhinfer {pbh.__version__}, from the seed {options.seed}", flush=True)

    counts = {name: Counter() for name in options.only or BY_NAME}
    for trial in trials([BY_NAME[name] for name in counts], options.seed, options.minutes, options.jobs):
        counts[trial.name].update(trials=1, numbers=trial.compared, seconds=trial.seconds)
        counts[trial.name].update(refused=int(bool(trial.refusal)), wrong=int(bool(trial.findings)))
        if trial.findings or (trial.refusal and options.only):
            print(f"\npython -m search --only {trial.name} --seed {trial.seed}\n  {trial.inputs}")
            print(
                *(f"  {line}" for line in trial.findings or [f"refused: {trial.refusal}"]),
                sep="\n",
                flush=True,
            )

    columns = ("trials", "numbers", "refused", "wrong", "seconds")
    print(f"\n{'':52}", *(f"{column:>8}" for column in columns))
    for name, count in counts.items():
        print(f"{name:52}", *(f"{count[column]:8.0f}" for column in columns))
    return int(any(count["wrong"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
