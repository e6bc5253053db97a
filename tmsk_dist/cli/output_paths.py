"""The check that a command's output takes the place of nothing that it reads."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from tmsk_dist.cli.arguments import study_file_in
from tmsk_dist.errors import InputError, TmskError
from tmsk_dist.store.backend.location import Folder, Location, is_within, locate

if TYPE_CHECKING:
    from tmsk_dist.specification.specification import Specification


def check_output(output: Path, study: "str | Specification", *inputs: Path) -> None:
    """`study` is a study's specification, or the argument that names its file or its store."""
    from tmsk_dist.specification.identity import input_files
    from tmsk_dist.store.hierarchy import refuse_inside_a_store

    if str(output) == "-" or (output.exists() and not output.is_file()):  # a pipe or a device holds nothing
        return
    spec = study_file_in(study) if isinstance(study, str) else study
    store = spec.store if spec else locate(str(study))
    # A report expands a leading ~, and a table does not.
    for path in dict.fromkeys([output, Path(output).expanduser()]):
        refuse_inside_a_store(path)
        for source in [*inputs, *(input_files(spec) if spec else ()), *_files_of(store)]:
            if is_within(path, source):
                what = "in a folder" if source.is_dir() else "a file"
                raise InputError(
                    f"{output} is {what} that this command or its study reads, and is not overwritten by the results; "
                    "write them to another file."
                )
        if path.exists() and path.resolve().suffix.lower() in (".toml", ".py"):  # a store does not name its study file
            raise InputError(
                f"{output} is a study file or a program, and is not overwritten; give --output another path."
            )


def _files_of(store: Location) -> Iterable[Path]:
    """The store, its lock, and the files that gave it data."""
    from tmsk_dist.store.hierarchy import Hierarchy

    if not isinstance(store, Folder):
        return []
    folder, data = store.path.resolve(), {}
    with suppress(TmskError):  # there is none yet, or the command will say what is wrong
        data = Hierarchy.open(store).attrs.get("data", {})
    given = data.get("files", [f"../{data['file']}"] if "file" in data else [])
    return [folder, Path(f"{folder}.lock"), *(folder / path for path in given)]
