"""`weedrx --help` and `--version`, beside merely importing Typer and Rich."""

from __future__ import annotations

from benchmarks.harness import Figure, report, run_python


def _seconds(*arguments: str) -> float:
    return min(run_python(*arguments).seconds for _ in range(5))


def main() -> None:
    peer_s = _seconds("-c", "import typer, rich")
    ratios = [
        Figure(f"{flag} / that", _seconds("-m", "weedrx", flag) / peer_s, at_most=3)
        for flag in ("--help", "--version")
    ]
    report("Start-up", [Figure("Importing Typer and Rich, s", peer_s), *ratios])


if __name__ == "__main__":
    main()
