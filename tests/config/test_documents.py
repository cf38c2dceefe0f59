import gzip
import os

import pytest

from cellcache import InputError, Plan
from cellcache.config.documents import replacing

PLAN = Plan(allocation={"Café": {"映画": 1 / 3}})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32-be"])
def test_json_is_read_in_any_unicode_encoding(encoding, tmp_path):
    (tmp_path / "p").write_bytes(PLAN.model_dump_json().encode(encoding))
    assert Plan.read(tmp_path / "p") == PLAN


def test_the_name_decides_whether_a_document_is_gzipped(tmp_path):
    PLAN.save(tmp_path / "p.json")
    PLAN.save(packed := tmp_path / "p.json.gz")
    assert gzip.decompress(packed.read_bytes()) == (tmp_path / "p.json").read_bytes()
    assert Plan.read(packed) == PLAN
    with pytest.raises(InputError, match="writes JSON"):
        PLAN.save(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b'{\n"allocation": {"Caf\xe9": {}}}', "line 2 is not UTF-8"),
        (b'{"allocation": {},}', "not valid JSON.*line 1"),
        (b'{"allocation": {"a": {}, "a": {}}}', "'a' appears twice"),
        (b'{"format": 3, "stores": []}', "format 3 is unknown"),
        (gzip.compress(b"{}", mtime=0)[:-5], "cut short"),
    ],
)
def test_a_damaged_document_is_refused_with_its_name(content, cause, tmp_path):
    (tmp_path / "p.json").write_bytes(content)
    with pytest.raises(InputError, match=f"p.json: .*{cause}"):
        Plan.read(tmp_path / "p.json")


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    def write_half():
        with replacing(tmp_path / "p") as file:
            file.write(b"ne")
            raise OSError(28, "No space left on device")

    (tmp_path / "p").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_replacing_keeps_a_link_and_the_files_permissions(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    PLAN.save(tmp_path / "link")
    assert Plan.read(tmp_path / "real") == PLAN
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_to_and_not_replaced():
    reader, writer = os.pipe()
    PLAN.save(f"/dev/fd/{writer}")
    os.close(writer)
    with os.fdopen(reader, "rb") as file:
        assert Plan.model_validate_json(file.read()) == PLAN
