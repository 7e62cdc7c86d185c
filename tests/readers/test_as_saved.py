"""A table gives the same result however it was saved."""

import datetime as dt
import gzip
import io
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivp.errors import InputError
from ivp.readers.dates import DAY_FIRST, MONTH_FIRST, read_moment
from ivp.readers.numbers import read_number

CLEAN = """date,underlying,expiry,strike,type,bid,ask
2024-03-14,SPX,2024-06-21,5100,call,1210.5,1212.25
2024-03-15,SPX,2024-06-21,5200,put,0,0.125
"""
EXPECTED = {
    "date": [pd.Timestamp("2024-03-14"), pd.Timestamp("2024-03-15")],
    "underlying": ["SPX", "SPX"],
    "expiry": [pd.Timestamp("2024-06-21")] * 2,
    "strike": [5100, 5200],
    "type": ["call", "put"],
    "bid": [1210.5, 0],
    "ask": [1212.25, 0.125],
}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Western title": ("Données du marché\n" + CLEAN).encode("cp1252"),
    "Russian title": ("Котировки опционов\n" + CLEAN).encode("cp1251"),
    "ticker as title": "SPX Index\n" + CLEAN,
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": "sep=;\n" + GERMAN.replace("1210", "1.210").replace("5100", "5.100"),
    "thousands commas": CLEAN.replace("5100", '"5,100"').replace("1210.5", '"$1,210.50"'),
    "thousands spaces": GERMAN.replace("5100", "5\u202f100").replace("1210", "1'210"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "padded and quoted": CLEAN.replace(",", ", ").replace("5100", '"5,100"').upper(),
    "titles and blanks": "Desk report, March\nRun by,ops\n\n" + CLEAN.replace("\n", "\n,,,,,,\n") + "Source: desk\n",
    "units and total": CLEAN.replace("ask\n", "ask\n,,,$,,$,$\n") + "Total,,,,,1210.5,\n",
    "margin": "".join(f",,{line},\n" for line in CLEAN.splitlines()),
    "two files joined": CLEAN.replace("\n2024-03-15", "\n" + CLEAN.splitlines()[0] + "\n# later\n2024-03-15"),
    "synonyms": "Quote Date,Ticker,Expiration,Strike Price,C/P,Best Bid,Offer\n" + CLEAN.split("\n", 1)[1],
    "no last newline": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(quotes=CLEAN),
}


def essentials(reading):
    assert reading.set_aside.empty
    return reading.tables["options"][list(EXPECTED)].to_dict("list")


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_quotes(read, form):
    assert essentials(read(SAVED[form])) == EXPECTED


@pytest.mark.parametrize(
    "spelling", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y", "%d%b%Y", '"%A, %B %d, %Y"',
                 "%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 4:00 PM", "%Y年%m月%d日"],
)  # fmt: skip
def test_dates_may_be_spelt_in_many_ways(read, spelling):
    text = CLEAN
    for date in ("2024-03-14", "2024-03-15", "2024-06-21"):
        text = text.replace(date, pd.Timestamp(date).strftime(spelling))
    assert essentials(read(text)) == EXPECTED


def test_a_workbook_may_mix_true_numbers_and_dates_with_text(read, workbook):
    rows = [["Prices"], [], CLEAN.split()[0].split(",")]
    rows.append([dt.date(2024, 3, 14), "spx", 45464, 5100, "C", "1210,5", 1212.25, None, "checked"])
    rows.append(["15 März 2024", "SPX", dt.datetime(2024, 6, 21), "5200", "P", 0, 0.125])
    reading = read(workbook(cover=[["About this book"]], quotes=rows))
    assert essentials(reading) == EXPECTED
    assert reading.tables["options"].row.tolist() == [4, 5]
    assert reading.ignored == {"other sheet": 1}


def test_parquet_keeps_its_types_and_its_index(read):
    table = pd.DataFrame(EXPECTED).assign(tags=[[1], [2]], volume=None).astype({"type": "category"})
    table["date"] = table.date.dt.tz_localize("Asia/Tokyo")
    assert essentials(read(table.set_index("date").to_parquet(row_group_size=1))) == EXPECTED


def test_rows_keep_their_line_numbers_across_blocks_and_broken_lines(read):
    lines = ["date,underlying,spot,comment"] + [f"2024-03-14,SPX,{n},{'x' * 100}" for n in range(2, 45_000)]
    lines[30_000:30_002] = ['2024-03-14,SPX,30001,"two', 'lines"']
    lines[500] = ""
    spots = read("\n".join(lines)).tables["spots"]
    assert len(spots) == 44_996
    assert (spots.row == spots.spot).all()


@pytest.mark.parametrize(
    ("rows", "option"),
    [
        ("01/02/2024;SPX;5000", "input.date_order"),
        ("13/02/2024;SPX;5000\n02/13/2024;SPX;5000", "input.date_order"),
        ("24-03-13;SPX;5000\n24-03-14;SPX;5000", "four digits"),
        ("2024-02-01;SPX;5.100", "input.decimal"),
        ("2024-02-01;SPX;5,100", "input.decimal"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_remedy(read, rows, option):
    with pytest.raises(InputError, match=rf"quotes.csv, row \d: .*{option}"):
        read(f"date;underlying;spot\n{rows}\n")


@pytest.mark.parametrize(
    ("order", "mark", "month", "spot"), [("day-first", ",", 2, 5100), ("month-first", ".", 1, 5.1)]
)
def test_options_settle_what_is_ambiguous(read, order, mark, month, spot):
    spots = read("date;underlying;spot\n01/02/2024;SPX;5.100\n", date_order=order, decimal=mark).tables["spots"]
    assert (spots.date[0].month, spots.spot[0]) == (month, spot)


def test_an_expiry_settles_the_order_of_the_quote_date(read):
    options = read("date,underlying,expiry,strike,vol\n01/02/2024,SPX,21/06/2024,5000,0.2\n").tables["options"]
    assert options.date[0] == pd.Timestamp("2024-02-01")


def test_a_date_order_that_the_file_contradicts_is_refused(read):
    with pytest.raises(InputError, match="row 3: the date '01/13/2024' is not day-first"):
        read("date,underlying,spot\n01/12/2024,SPX,1\n01/13/2024,SPX,1\n", date_order="day-first")


def test_a_name_in_a_doubtful_code_page_needs_the_encoding(read):
    data = "date,underlying,spot\n2024-03-14,初捕琳栏,2.5\n".encode("gbk")
    with pytest.raises(InputError, match=r"row 2: .*input\.encoding"):
        read(data)
    assert read(data, encoding="gbk").tables["spots"].underlying[0] == "初捕琳栏"


def test_a_stray_western_byte_does_not_garble_utf8(read):
    data = "date,underlying,spot\n2024-03-14,SOCIÉTÉ GÉN".encode() + b"\xc9RALE,2.5\n"
    assert read(data).tables["spots"].underlying[0] == "SOCIÉTÉ GÉNÉRALE"


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_grouped_number_reads_back_exactly(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert set(read_number(text).readings.values()) == {cents / 100}


@pytest.mark.parametrize("text", ["1,2,3", "12abc", "--1", "(1", "1.2.3", "1 2", "0x10"])
def test_what_is_not_a_number_has_no_reading(text):
    assert not read_number(text).readings


@pytest.mark.parametrize("text", ["(1.5)", "1.5-", "−1.5", "-$1.5", "-15E-1"])
def test_negatives_may_be_written_in_many_ways(text):
    assert set(read_number(text).readings.values()) == {-1.5}


@given(st.dates(dt.date(1970, 1, 1), dt.date(2069, 12, 31)))
def test_a_date_reads_back_exactly(date):
    serial = str((date - dt.date(1899, 12, 30)).days)
    spellings = [(f"{date:%d/%m/%y}", DAY_FIRST), (f"{date:%m-%d-%Y}", MONTH_FIRST), (f"{date:%b %d %Y}", DAY_FIRST)]
    assert {read_moment(*spelling).date() for spelling in [*spellings, (serial, DAY_FIRST)]} == {date}
