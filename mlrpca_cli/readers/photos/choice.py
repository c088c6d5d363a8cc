"""Which of a folder's pictures are its frames."""

from collections import Counter
from pathlib import Path

from mlrpca_cli.readers.extras import MissingReader
from mlrpca_cli.readers.headers import read_header
from mlrpca_cli.storage.layout import PHOTO_SUFFIXES, RAW_SUFFIXES


def one_of_each(pictures: list[Path]) -> list[Path]:
    """Keep one file of each RAW+JPEG pair: the developed one, which is far quicker to read.

    If only the raw series is complete, keep that, so that all frames are developed alike.
    """
    raws = [file for file in pictures if file.suffix.lower() in RAW_SUFFIXES]
    developed = {file.stem for file in pictures if file.suffix.lower() not in RAW_SUFFIXES}
    if developed < {file.stem for file in raws}:
        return raws
    twins = {file for file in raws if file.stem in developed}
    return [file for file in pictures if file not in twins]


def strangers(pictures: list[Path]) -> list[Path]:
    """Find the HEIC, AVIF and raw files that do not belong to a sequence of ordinary frames.

    They are duplicates, have another size, or cannot be read.
    """
    ordinary = [file for file in pictures if file.suffix.lower() not in PHOTO_SUFFIXES]
    if not 2 <= len(ordinary) < len(pictures):
        return []
    sizes = Counter(read_header(file).sides for file in ordinary[:9])
    stems, usual = {file.stem for file in ordinary}, sizes.most_common(1)[0][0]

    def fits(file: Path) -> bool:
        try:
            return file.stem not in stems and read_header(file).sides == usual
        except MissingReader:
            if 2 * len(ordinary) < len(pictures):  # most of the series would be lost
                raise
            return False

    return [file for file in pictures if file.suffix.lower() in PHOTO_SUFFIXES and not fits(file)]
