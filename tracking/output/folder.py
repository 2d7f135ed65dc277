"""A job's output folder, whose files arrive together or not at all."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from kickers.errors import InputError
from lattices.files.atomic import check_free, unwritable


def check_folder(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Refuse, before any long work, a folder that cannot take these files."""
    with _writing(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError("is a file, where a folder is needed.", source=str(nearest))
        for name in names:
            check_free(folder / name, overwrite)
        with tempfile.TemporaryFile(dir=nearest):
            pass


@contextmanager
def staged(folder: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """A scratch folder, from which `names` move into `folder` when the block ends well."""
    check_folder(folder, names, overwrite)
    is_new = not folder.exists()
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        scratch = None
        try:
            scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
            yield scratch
            for name in names:
                (scratch / name).replace(folder / name)
        except InputError as error:
            # The user knows the file by its final name.
            error.source = error.source and error.source.replace(str(scratch), str(folder))
            raise
        finally:
            if scratch:
                shutil.rmtree(scratch, ignore_errors=True)
            if is_new:
                with suppress(OSError):
                    folder.rmdir()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritable(folder, error) from None
