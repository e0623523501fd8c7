"""The time of the paper's whole campaign, and a campaign's memory against its number of runs."""

import tempfile

from measuring import run_command

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        common = ("--out", folder, "--force")
        run_command("montecarlo", "rbar", "--runs", 1, *common)  # compiles, if need be
        seconds = sum(
            run_command("montecarlo", name, "--config", "paper", "--runs", 100, *common).wall
            for name in ("circumnavigation", "rbar")
        )
        print(f"200 runs at 0.01 s steps, with reports: {seconds:.0f} s")
        for runs in (500, 2000):
            cost = run_command("montecarlo", "rbar", "--runs", runs, "--duration", 400, *common)
            print(f"{runs} runs: {cost.megabytes:.0f} MB in the largest process")
