"""The compiled parser must give what Python's own gives."""

import warnings

import numpy as np
import pandas as pd
import pytest

from smisis._core.io import assembly, read_table
from smisis._core.io.scanning import scan


def scanned(cells):
    line = np.frombuffer((",".join(cells) + ",\0").encode(), np.uint8)
    values, unread, starts = (
        np.empty(len(cells)),
        np.empty(len(cells), bool),
        np.empty(len(cells) + 1, np.intp),
    )
    assert scan(line, ord(","), ord("."), values, unread, starts) == len(cells)
    return values, unread


@pytest.mark.parametrize("spell", [repr, "{:.4f}".format, "{:.18e}".format, "{:+.7G}".format])
def test_every_bit_agrees_with_float(spell):
    rng = np.random.default_rng(0)
    powers = 5 if "e" not in spell(1e100).lower() else 150
    numbers = rng.standard_normal(50_000) * 10.0 ** rng.integers(-powers, powers, 50_000)
    cells = list(map(spell, numbers.tolist()))
    values, unread = scanned(cells)
    assert unread.mean() < 0.01
    assert values[~unread].tobytes() == np.array(list(map(float, cells)))[~unread].tobytes()


def test_ties_extremes_and_near_numbers_are_left_to_python():
    cells = [
        str(2**53 + 1),
        "1e400",
        "4e-324",
        "1" * 20,
        "1e",
        "1.2.3",
        "-",
        ".",
        "1 2",
        "NAB",
        "1e99999",
        "0x1",
    ]
    assert scanned(cells)[1].all()


ODD_CELLS = [
    "",
    "NA",
    "n/a",
    " 1 ",
    "-0",
    "inf",
    "1_2",
    "é",
    '"2"',
    '"a{0}b"',
    '""',
    '"a""b"',
    '"3" ',
    "-999",
    "5%",
]


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
@pytest.mark.parametrize("transpose", [False, True])
def test_large_and_small_files_are_read_alike(tmp_path, monkeypatch, sep, decimal, transpose):
    rng = np.random.default_rng(1)
    odd = [cell.format(sep) for cell in ODD_CELLS if cell or sep != " "]
    lines = [sep.join(f"c{j}" for j in range(61))]
    for i in range(40):
        cells = [repr(value).replace(".", decimal) for value in rng.standard_normal(60).tolist()]
        if i % 2:
            cells[rng.integers(60)] = odd[i // 2 % len(odd)]
        lines.append(sep.join([f'"r{i}"', *cells]) + sep * (i == 7))
    path = tmp_path / "table.txt"
    path.write_text("\n".join(lines), encoding="utf-8")

    def read():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return read_table(path, transpose=transpose, na_values=[-999]), [str(w.message) for w in caught]

    expected, expected_warnings = read()
    monkeypatch.setattr(assembly, "_CELLS_WORTH_SCANNING", 0)
    table, messages = read()
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
    assert messages == expected_warnings

    path.write_text("\n".join([*lines[:20], lines[20].rpartition(sep)[0], *lines[21:]]), encoding="utf-8")
    with pytest.raises(ValueError, match="Line 21 has 60 cells"):
        read()
