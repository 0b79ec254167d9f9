"""Arguments and options that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

FilesArgument = Annotated[
    list[Path], typer.Argument(metavar="FILE_OR_DIR...", readable=False, help="Telemetry files, or folders of them.")
]
MissionOption = Annotated[Path, typer.Option(metavar="FILE", help="The mission file.")]
WorkspaceOption = Annotated[Path, typer.Option(metavar="DIR", help="The folder that holds the results.")]
SettingsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a mission key, such as smooth=false or sensors.mag.noise=0.3."
    ),
]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """The values of `--set`, by dotted key."""
    return dict(map(_setting, settings or ()))


def _setting(text: str) -> tuple[str, Any]:
    """The value is read as TOML, and taken as text if it is not."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise typer.BadParameter(f'"{text}" is not KEY=VALUE, such as smooth=false.', param_hint="--set")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()
