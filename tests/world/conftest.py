import string
from dataclasses import replace

import pytest

from evgym import InputError
from evgym.data import ReadOptions


class _Cells(string.Formatter):
    """`{x:c}` is x with a decimal comma."""

    def format_field(self, value, format_spec):
        return str(value).replace(".", ",") if format_spec == "c" else format(value, format_spec)


@pytest.fixture
def read_layout(tmp_path):
    """Write `rows` in a layout (see layouts/) and read them.

    A layout that is rightly refused is read with the flags that were offered, or else gives None.
    """

    def read(reader, layout, rows):
        body = [_Cells().format(layout["row"], **row) for row in rows]
        lines = filter(None, [layout["head"], *body, layout.get("foot")])
        path = tmp_path / "file.csv"
        path.write_bytes("\r\n".join(lines).encode(layout.get("encoding", "utf-8")))
        options = ReadOptions(**layout.get("options", {}))
        if "refused" in layout:
            with pytest.raises(InputError, match=layout["refused"]) as refusal:
                reader(path, options)
            flags = getattr(refusal.value, "flags", ())
            if not flags or layout.get("either") or {"NAME", "VALUE", "UNIT", "N"} & set(flags):
                return None
            names = (flag[2:].replace("-", "_") for flag in flags[::2])
            return reader(path, replace(options, **dict(zip(names, flags[1::2], strict=True))))
        result = reader(path, options)
        assert layout.get("warns", "") in " ".join(result.warnings)
        return result

    return read
