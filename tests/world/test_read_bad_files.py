"""Files that are no table, or are past a limit, are refused with the cause."""

import pytest

from evgym import InputError
from evgym.data import read_sessions


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no rows"),
        (b"user,start,end,kwh\n", "no rows"),
        (bytes(range(256)) * 9, "not text"),
        (b"%PDF-1.7", "PDF"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b'{"_items": [{"a": 1},', "JSON is broken"),
        (b"[" * 100_000, "JSON"),
        (b"a," * 6000 + b"\n" + b"1," * 6000, "limit of 5,000 columns"),
        (b"a,b\n" + b"\n" * 5_000_001, "limit of 5,000,000 rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_table_is_refused(tmp_path, content, cause):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_sessions(tmp_path / "bad.csv")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(501_000_000)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_sessions(tmp_path / "huge.csv")
