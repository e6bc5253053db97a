"""A disk for the stores that can be filled."""

import errno
import resource
import subprocess
from contextlib import suppress
from pathlib import Path

MEGABYTES = 64
SMALL_FILE = 4096  # bytes: room for a driver's log, and none for a commit


class Disk:
    """A tmpfs where this user may mount one. Elsewhere, a limit on the size of the driver's files stands in."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._ballast = folder, folder / "ballast"

    def __enter__(self) -> "Disk":
        self.folder.mkdir()
        command = ["mount", "-t", "tmpfs", "-o", f"size={MEGABYTES}m", "tmpfs", self.folder]
        self.is_mounted = subprocess.run(command, capture_output=True, check=False).returncode == 0
        return self

    def __exit__(self, *_: object) -> None:
        if self.is_mounted:
            subprocess.run(["umount", "--lazy", self.folder], check=True)

    def fill(self, driver: int) -> None:
        """Call it again to take what has been freed since."""
        if not self.is_mounted:
            with suppress(ProcessLookupError):
                resource.prlimit(driver, resource.RLIMIT_FSIZE, (SMALL_FILE, SMALL_FILE))
            return
        with self._ballast.open("ab", buffering=0) as ballast:
            try:
                for _ in range(MEGABYTES + 1):
                    ballast.write(bytes(1 << 20))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise

    def free(self) -> None:
        self._ballast.unlink(missing_ok=True)
