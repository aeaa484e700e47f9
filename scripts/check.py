#!/usr/bin/env python3
"""Make .venv with all that the tests need, and run them. Other arguments go to pytest."""

import argparse

import environment

LINTERS = (("ruff", "check", "."), ("ruff", "format", "--check", "."), ("mypy",))
WORKERS = "2"
MAIN_JOB = "tests/project/test_main_job.py"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--lint", action="store_true", help="first run ruff and mypy")
    parser.add_argument(
        "--lowest",
        action="store_true",
        help="only run the main job and the exports, on the lowest releases that pyproject.toml allows",
    )
    parser.add_argument(
        "--nengo", action="store_true", help="also install nengo-loihi, whose test is skipped without it"
    )
    options, for_pytest = parser.parse_known_args()
    if options.lowest:
        folder = environment.LOWEST_FOLDER
        environment.prepare([environment.lowest_releases()], folder)
        # Old releases warn much of each other's deprecations.
        return environment.run("pytest", MAIN_JOB, "--disable-warnings", *for_pytest, folder=folder)
    environment.prepare(environment.TO_TEST)
    if options.nengo:
        environment.prepare([environment.listed("nengo", "--no-compile")], environment.NENGO_FOLDER)
    # Every linter has its say before any of them stops the tests.
    failures = [command for command in LINTERS if options.lint and environment.run(*command)]
    for command in failures:
        print(f"Failed: {' '.join(command)}")
    return 1 if failures else environment.run("pytest", "--numprocesses", WORKERS, *for_pytest)


if __name__ == "__main__":
    environment.exit_with(main)
