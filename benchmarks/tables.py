"""Print the Markdown tables that docs/results.md holds."""

from pathlib import Path

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"  # real data, if it is there


def row(*cells: object) -> None:
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def percent(share: float) -> str:
    return f"{share:.2%}"


def required(path: Path) -> Path:
    """Real data that is not in this repository."""
    if not path.exists():
        raise SystemExit(f"this benchmark needs {path}")
    return path
