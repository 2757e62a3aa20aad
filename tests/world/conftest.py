import string

import pytest

from evgym import InputError
from evgym.data import ReadOptions


class _Cells(string.Formatter):
    """`{x:c}` is x with a decimal comma."""

    def format_field(self, value, format_spec):
        return str(value).replace(".", ",") if format_spec == "c" else format(value, format_spec)


@pytest.fixture
def read_layout(tmp_path):
    """Write `rows` in a layout (see layouts/) and read them; None if it is rightly refused."""

    def read(reader, layout, rows):
        body = [_Cells().format(layout["row"], **row) for row in rows]
        lines = filter(None, [layout["head"], *body, layout.get("foot")])
        path = tmp_path / "file.csv"
        path.write_bytes("\r\n".join(lines).encode(layout.get("encoding", "utf-8")))
        options = ReadOptions(**layout.get("options", {}))
        if "refused" in layout:
            with pytest.raises(InputError, match=layout["refused"]):
                reader(path, options)
            return None
        result = reader(path, options)
        assert layout.get("warns", "") in " ".join(result.warnings)
        return result

    return read
