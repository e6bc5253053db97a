"""Reading an MPS file into HiGHS."""

import codecs
import gzip
import logging
import os
import re
import tempfile
import zlib
from pathlib import Path

import highspy
import numpy as np

from tmsk_dist.errors import InputError
from tmsk_dist.simulators.mps_objective import read_objective

log = logging.getLogger(__name__)

GZIP_MARK = b"\x1f\x8b"
COMPLAINT = re.compile(r"^(?:(?:WARNING|ERROR): *(.*)|(.*inconsistent bounds.*))", re.MULTILINE)
MOST_COMPLAINTS = 10


def read_model(path: object) -> highspy.Highs:
    """A silent, single-threaded solver that holds the file's model, less the rows that limit nothing."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'The option path must name an MPS file, but is {path!r}; write, say, path = "a.mps".')
    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("threads", 1)
    contents, maximises = read_objective(_contents(Path(path)), path)
    # HiGHS picks its reader by the file's suffix, and many MPS files have none.
    with tempfile.TemporaryDirectory() as folder:
        plain, journal = Path(folder, "model.mps"), Path(folder, "log.txt")
        plain.write_bytes(contents)
        highs.setOptionValue("log_file", str(journal))
        status = highs.readModel(str(plain))
        highs.setOptionValue("log_file", "")
        highs.setOptionValue("output_flag", False)
        said = journal.read_text(errors="replace").replace(str(plain), str(path))
    complaints = [" ".join("".join(groups).split()) for groups in COMPLAINT.findall(said)]
    model = highs.getLp()
    free = np.flatnonzero(np.isinf(model.row_lower_) & np.isinf(model.row_upper_))
    if status == highspy.HighsStatus.kError or model.num_col_ == 0 or model.num_row_ == len(free):
        raise InputError(
            f"A linear program needs an MPS file with constraints and columns, but {path} is not one; "
            "check that it is whole, and expand Netlib's packed files with emps."
            + (f" HiGHS says: {'; '.join(complaints[:MOST_COMPLAINTS])}." if complaints else "")
        )
    for complaint in complaints[:MOST_COMPLAINTS]:
        log.warning("%s: HiGHS warns: %s", path, complaint)
    if len(complaints) > MOST_COMPLAINTS:
        log.warning("%s: HiGHS has %d more warnings.", path, len(complaints) - MOST_COMPLAINTS)
    if maximises:
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.deleteRows(len(free), free.astype(np.int32))
    return highs


def row_names(path: object) -> list[str]:
    """The file's names, or row1, row2, ... where they repeat or are not UTF-8."""
    model = read_model(path).getLp()
    try:
        names = list(model.row_names_)
    except UnicodeDecodeError:
        names = []
    if len(set(names)) == model.num_row_:
        return names
    return [f"row{row + 1}" for row in range(model.num_row_)]


def _contents(path: Path) -> bytes:
    try:
        data = path.read_bytes()
        if data.startswith(GZIP_MARK):
            data = gzip.decompress(data)
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16").encode()
    except (OSError, EOFError, zlib.error, UnicodeDecodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"The MPS file must be readable, but {path} is not ({reason}); correct the path or the file."
        ) from error
    return data.removeprefix(codecs.BOM_UTF8)
