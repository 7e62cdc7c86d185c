"""Finding files, and the limits on their size."""

import gzip
import zipfile

import openpyxl
import pandas as pd
import pytest

from ivp.errors import InputError
from ivp.readers import find_files, survey_files

SPOTS = "date,underlying,spot\n" + "2024-03-14,SPX,5100\n" * 1000


def test_folders_are_searched_in_order_and_what_is_skipped_is_named(save, tmp_path):
    data = [save("", name) for name in ("a/z.csv.gz", "b.dat", "c")]
    others = {".hidden.csv": "hidden", "~$b.xlsx": "Office lock file", "d.csv.part": "part-written"}
    others |= dict.fromkeys(("README.md", "README.txt", "ivp.toml", "smile.PNG"), "not a data file")
    for name in others:
        save("", name)
    (tmp_path / "a/loop").symlink_to(tmp_path)
    survey = survey_files([tmp_path, tmp_path / "b.dat"])
    assert survey.files == data
    assert {path.name: reason for path, reason in survey.skipped.items()} == others
    assert find_files([tmp_path / ".hidden.csv"]) == [tmp_path / ".hidden.csv"]


@pytest.mark.parametrize(("name", "message"), [("absent", "no such file"), ("", "no data files")])
def test_a_path_without_data_is_refused(save, tmp_path, name, message):
    save("", "README.md")
    with pytest.raises(InputError, match=message):
        find_files([tmp_path / name])


@pytest.mark.parametrize("form", ["text", "gzip", "parquet", "xlsx"])
def test_each_format_is_held_to_each_limit(read, workbook, form):
    header, *rows = (line.split(",") for line in SPOTS.split())
    content = {
        "text": lambda: SPOTS,
        "gzip": lambda: gzip.compress(SPOTS.encode()),
        "parquet": lambda: pd.DataFrame(rows, columns=header).to_parquet(),
        "xlsx": lambda: workbook(spots=[header, *rows]),
    }[form]()
    assert len(read(content, max_rows=1000).tables["spots"]) == 1000
    for setting, limit in (("max_rows", 999), ("max_file_mb", 5e-5), ("max_unpacked_mb", 0.01)):
        with pytest.raises(InputError, match=f"raise input.{setting}"):
            read(content, **{setting: limit})


def test_a_gzip_bomb_is_refused_at_its_start(read):
    with pytest.raises(InputError, match="not a table"):
        read(gzip.compress(bytes(1 << 23)) * 1000)


def test_a_workbook_with_one_far_cell_is_refused_before_it_is_loaded(read, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "date", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="max_unpacked_mb"):
        read(tmp_path / "far.xlsx")


def test_a_workbook_that_repeats_a_long_text_is_refused_before_it_is_loaded(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "long.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'x' * 30_000}</t></si></sst>")
        archive.writestr("xl/worksheets/sheet1.xml", '<row><c t="s"><v>0</v></c></row>' * 100)
    with pytest.raises(InputError, match="max_unpacked_mb"):
        read(tmp_path / "long.xlsx", max_unpacked_mb=1)
