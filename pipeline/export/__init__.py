"""Write a stored attitude in the formats of other tools."""

from collections.abc import Iterable
from pathlib import Path

from pipeline.export import aem, ck, stk, tabular
from pipeline.export.selection import Choice, Selection, select
from spacecraft import UsageError
from spacecraft.timescales import Scale
from storage.workspace import Workspace, write_atomically


def export(
    workspace: Workspace, choice: Choice, form: str, target: Path, scale: Scale = "UTC", naif_id: int = -999
) -> tuple[list[Path], Selection]:
    """The files written, and what they hold. The time scale is an AEM's, and the NAIF ID a CK's."""
    selection = select(workspace, choice, needs_attitude=form not in ("csv", "parquet"))
    match form:
        case "aem":
            files = {target: _text(aem.kvn_lines(selection, scale))}
        case "aem-xml":
            files = {target: _text(aem.xml_lines(selection, scale))}
        case "stk":
            files = {target: _text(stk.stk_lines(selection))}
            if gaps := selection.rows.stretch.iloc[-1] - 1:
                selection.warnings.append(
                    f"STK will interpolate over the {gaps} gap(s), which the file's comments list."
                )
        case "ck":
            if target.suffix.lower() == ".tsc":
                raise UsageError(f"{target} would be the clock kernel's name. End the CK's with .bc.")
            files = {
                target: ck.ck_bytes(selection, naif_id),
                target.with_suffix(".tsc"): ck.clock_kernel(naif_id).encode(),
            }
            _keep_other_clock(target.with_suffix(".tsc"))
        case _:
            files = {target: (tabular.csv_bytes if form == "csv" else tabular.parquet_bytes)(selection)}
    for path, content in files.items():
        write_atomically(path, content)
    return list(files), selection


def _keep_other_clock(path: Path) -> None:
    """The user did not name this file, and it may be the mission's own clock kernel."""
    if path.is_file() and b"Sunline" not in path.read_bytes()[:200]:
        raise UsageError(
            f"{path} is not a clock kernel of Sunline's, and would be overwritten. Choose another --output."
        )


def _text(lines: Iterable[str]) -> bytes:
    return b"".join(line.encode() + b"\n" for line in lines)
