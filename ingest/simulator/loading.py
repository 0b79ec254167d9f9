"""Find a scenario by its name or its file, and read it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ingest.simulator.keys import edited, merged
from ingest.simulator.scenario import Scenario, checked
from spacecraft.errors import UsageError, suggest
from spacecraft.mission.loading import read_toml

_BUILT_IN = Path(__file__).parent / "scenarios"


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"), key=lambda path: path.stem)}


def find_scenario(name: Path | str, folder: Path = Path()) -> Path:
    """A bare word is a built-in scenario's name, and anything else a file."""
    known = built_in()
    if isinstance(name, str) and name in known:
        return known[name]
    if Path(name).name == name and not Path(name).suffix and not (folder / name).is_file():
        raise UsageError(f'There is no built-in scenario "{name}", and no such file. {suggest(str(name), known)}')
    return folder / name


def load_scenario(name: Path | str, overrides: Mapping[str, object] | None = None) -> Scenario:
    """Read and check a built-in scenario, or a scenario file. `overrides` are as for `Scenario.changed`."""
    tables = edited(_tables(find_scenario(name), ()), overrides or {})
    return checked(tables, f"{name} with the given settings" if overrides else str(name))


def _tables(path: Path, heirs: tuple[Path, ...]) -> dict[str, Any]:
    """With those of the scenario that it extends."""
    tables = read_toml(path, "scenario", UsageError)
    if isinstance(orbit := tables.get("orbit"), dict) and isinstance(orbit.get("file"), str):
        orbit["file"] = str(path.parent / orbit["file"])
    base, without = tables.pop("extends", None), tables.pop("without", [])
    if base is None and not without:
        return tables
    if not (isinstance(base, str) and isinstance(without, list) and all(isinstance(key, str) for key in without)):
        raise UsageError(f'{path}: write extends = "NAME", and any keys of it to leave out as without = ["KEY"].')
    if path.resolve() in heirs:
        raise UsageError(f"{path}: this scenario extends itself. Name another in extends.")
    try:
        inherited = _tables(find_scenario(base, path.parent), (*heirs, path.resolve()))
        return merged(edited(inherited, dict.fromkeys(without), strict=True), tables)
    except UsageError as error:
        raise UsageError(f"{path}: extends: {error}") from error
