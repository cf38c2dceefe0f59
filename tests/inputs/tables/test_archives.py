"""Compressed files and zip archives."""

import bz2
import gzip
import lzma
import zipfile

import pytest

from cellcache import InputError, learn
from tests.support.inputs import SAVED, write, zipped

try:
    from compression import zstd
except ImportError:
    from backports import zstd

LOG = (SAVED / "access.log").read_bytes()
METHODS = {"gzip": gzip, "bz2": bz2, "xz": lzma, "zstd": zstd}


def times(count):
    return {file: count * n for file, n in learn(requests=SAVED / "access.log").popularity.items()}


def test_rotated_logs_are_one_log_in_a_folder_or_an_archive(tmp_path):
    files = {f"logs/{name}": method.compress(LOG) * 2 for name, method in METHODS.items()}
    files |= {"logs/now": LOG, "README.txt": "Read me", "__MACOSX/._now": "\0\5\26\7"}
    for name, content in files.items():
        write(tmp_path / "folder", content, name)
    assert learn(requests=tmp_path / "folder", range_gap=0).popularity == times(9)
    assert learn(requests=write(tmp_path, zipped(files)), range_gap=0).popularity == times(9)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder", "table.csv"]


@pytest.mark.parametrize("name", METHODS)
def test_a_file_that_is_cut_short_or_swells_is_refused(name, tmp_path):
    with pytest.raises(InputError, match=f"the {name} file is cut short"):
        learn(requests=write(tmp_path, METHODS[name].compress(LOG)[:-9]))
    with pytest.raises(InputError, match="past the limit of 200 times"):
        learn(requests=write(tmp_path, METHODS[name].compress(b"\n" * 10**6) * 50))


@pytest.mark.parametrize(
    ("archive", "cause"),
    [
        (lambda: zipped({"a": bytes(10**7)}), "past the limit of 200 times"),
        (
            lambda: zipped({f"{n}": gzip.compress(LOG + b"#" * 10**6) for n in range(9)}),
            "past the limit of 200 times",
        ),
        (lambda: zipped({"a.zip": zipped({"a": LOG})}), "a.zip: this is an archive"),
        (lambda: zipped({"a": LOG}, zipfile.ZIP_BZIP2), "other than deflate"),
        (lambda: zipped({"a": LOG}, zipfile.ZIP_STORED).replace(b"GET", b"PUT"), "damaged"),
        (lambda: zipped({}), "zip archive holds no files"),
    ],
)
def test_a_doubtful_archive_is_refused(archive, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        learn(requests=write(tmp_path, archive()), skip_bad_rows=True)
