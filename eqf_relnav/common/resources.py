"""Where the shipped configs and message definitions are."""

from __future__ import annotations

from pathlib import Path

from eqf_relnav.common.errors import InputError, nearest


def share() -> Path:
    """The folder that holds config/, msg/, srv/ and CMakeLists.txt."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "share"  # a wheel
    colcon = [prefix / "share" / "eqf_relnav" for prefix in package.parents]
    for folder in (installed, package.parent, *colcon):
        if (folder / "config" / "default.yaml").is_file():
            return folder
    raise InputError(f"the installation at {package} has no config folder; install it again")


def find_config(name: str | Path, folder: str, what: str) -> Path:
    """The shipped file of that name in config/`folder`, or else the user's own file."""
    shipped = {path.stem: path for path in (share() / "config" / folder).glob("*.yaml")}
    if str(name) in shipped:
        return shipped[str(name)]
    if Path(name).is_file():
        return Path(name)
    match = nearest(str(name), shipped)
    hint = f"did you mean '{match}'?" if match else f"shipped: {', '.join(sorted(shipped))}"
    raise InputError(f"{name}: no such {what} or file; {hint}")
