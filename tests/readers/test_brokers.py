"""Brokers' and blotters' forms, with invented values: each is understood, or refused by its row and column."""

import pytest

from ivp.config import InputSettings
from ivp.errors import InputError
from ivp.readers import read_positions

STATEMENTS = {
    "Interactive Brokers": """Statement,Header,Field Name,Field Value
Statement,Data,Period,"December 18, 2024"
Mark-to-Market Performance Summary,Header,Asset Category,Symbol,Prior Quantity,Current Quantity
Mark-to-Market Performance Summary,Data,Stocks,ACME,100,300
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Stocks,USD,ACME,300,1,560
Open Positions,Data,Lot,Stocks,USD,ACME,300,1,560
Open Positions,Total,,Stocks,USD,,,,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Equity and Index Options,USD,ACME 21MAR25 540 P,-10,100,6.4
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price
Trades,Data,Order,Stocks,USD,ACME,"2024-12-18, 10:00:00",200,559
""",
    "Schwab": """"Positions for account Individual ...123 as of 10:58 AM ET, 2024/12/18"

"Symbol","Description","Qty (Quantity)","Price","Security Type"
"ACME","ACME CORP","300","$560.10","Equity"
"ACME 03/21/2025 540.00 P","PUT ACME CORP $540 EXP 03/21/25","-10","$4.25","Option"
"Cash & Cash Investments","--","--","--","Cash and Money Market"
"Account Total","--","--","--","--"
""",
    "Fidelity": """Account Number,Account Name,Symbol,Description,Quantity,Last Price,Type
Z1,Individual,SPAXX**,HELD IN MONEY MARKET,,,Cash,
Z1,Individual,ACME,ACME CORP,300,$560.10,Margin,
Z1,Individual, -ACME250321P540,ACME MAR 21 2025 $540 PUT,-10,$4.10,Margin,

"Date downloaded 12/18/2024 10:59 AM ET"
""",
    "thinkorswim": """Account Statement for D-7 since 12/17/24 through 12/18/24

Account Trade History
,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,Price
,12/18/24 10:00:00,SINGLE,SELL,-10,TO OPEN,ACME,21 MAR 25,540,PUT,4.1

Equities
Symbol,Description,Qty,Trade Price,Mark Value
ACME,Acme Corp,+300,559.00,$500.00
,OVERALL TOTALS,,,$500.00

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price
ACME,ACME250321P540,21 MAR 25,540,PUT,-10,4.10
""",
    "tastytrade": """Account,Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put
5WX,ACME,STOCK,300,,,,
5WX,ACME  250321P00540000,OPTION,-10,"Mar 21, 2025",93d,540,Put
""",
    "two tables with no titles": "Symbol,Qty\nACME,300\n\nSymbol,Exp,Strike,Type,Qty\nACME,21 MAR 25,540,PUT,-1000\n",
}
YEN = "Pair,Expiry,Strike,{}\nUSDJPY,2025-03-19,125,{}\n"


@pytest.fixture
def positions(save):
    return lambda text, **settings: read_positions(save(text), InputSettings(**settings)).on(None)


@pytest.mark.parametrize("broker", STATEMENTS)
def test_a_statement_gives_its_positions_and_nothing_else(positions, broker):
    table = positions(STATEMENTS[broker]).table
    assert table[["underlying", "type", "quantity"]].to_numpy().tolist() == [
        ["ACME", "stock", 300],
        ["ACME", "put", -1000],
    ]
    assert f"{table.expiry[1]:%F} {table.strike[1]}" == "2025-03-21 540.0"
    assert table.portfolio.nunique() == 1


def test_accounts_that_follow_each_other_are_not_netted(positions):
    text = "Individual 123\nSymbol,Qty\nACME,300\n\nRoth 456\nSymbol,Qty\nACME,-300\n"
    assert positions(text).table.portfolio.tolist() == ["Individual 123", "Roth 456"]


@pytest.mark.parametrize(
    ("header", "cells", "kind", "currency"),
    [
        ("C/P,Dir,Notional (USD mm)", "P,Sold,10", "put", ""),
        ("C/P,Way,Notional", "P,We Sell,10m", "put", ""),
        ("C/P,Role,Face Amount,Face Ccy", 'P,Writer,"10,000,000",JPY', "put", "JPY"),
        ("Type,B/S,Amount", "JPY Call,S,10000000", "put", ""),
        ("Call Ccy,Put Ccy,B/S,Notional", "JPY,USD,S,10000000", "put", ""),
        ("Call Ccy,Call Amount,Put Ccy,Put Amount,B/S", "JPY,10000000,USD,80000,S", "put", "JPY"),
        ("C/P,Long,Short", "C,0,10000000", "call", ""),
        ("Product,Sign,Quantity", "FX Forward,-1,10000000", "forward", ""),
    ],
)
def test_a_blotters_ways_of_selling_ten_million(positions, header, cells, kind, currency):
    table = positions(YEN.format(header, cells)).table
    assert table[["type", "quantity", "notional_currency"]].to_numpy().tolist() == [[kind, -1e7, currency]]


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("KO Level", "130"),
        ("Payoff", "Cash or nothing"),
        ("Product Type", "Seagull"),
        ("Trade Type", "FX Average Rate"),
        ("Comment", "has a barrier at 130"),
        ("Status", "Terminated"),
        ("Scale", "1000000"),
        ("Price Factor", "100"),
        ("Is Short", "TRUE"),
        ("Denomination", "JPY"),
        ("Dealer Direction", "Given"),
        ("Qty Basis", "Contracts"),
    ],
)
def test_a_column_that_could_change_the_risk_refuses_the_file_until_it_is_ignored(positions, column, cell):
    text = YEN.format(f"C/P,Notional,{column}", f"P,1000,{cell}")
    with pytest.raises(InputError, match=f"row 2: {column} '{cell}'"):
        positions(text)
    assert f"Columns not used: {column}." in positions(text, ignore=[column]).notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (YEN.format("C/P,Notional,Side,Buy/Sell", "P,1,Buy,Sell"), "contradicts another column"),
        (YEN.format("C/P,Quantity,Qty", "P,1,2"), "columns 5 and 6"),
        (YEN.format("Type,Notional", "EUR Call,1"), "not one of the pair's"),
        ("Symbol,C/P,Expiry,Strike,Contracts\nACME,P,2025-03-21,540,-10\n", "contracts of unknown size"),
        ("Symbol,C/P,Expiry,Strike,Contracts,Notional\nACME,P,2025-03-21,540,-10,540000\n", "may be the quantity"),
        ("Symbol,Description,Quantity\nACME,PUT ACME 540 EXP 03/21/25,-10\n", "a call, a put or a forward"),
        ("Symbol,Strike,Quantity\nACME  250321P00540000,550,-10\n", "not that of the contract's symbol"),
        ("Symbol,Type,Quantity,Multiplier\nACME,stock,300,100\n", "may count shares already"),
        ("Symbol,Quantity\nACME1 250321P00540000,-10\n", "contracts of unknown size"),
    ],
)
def test_what_is_in_doubt_is_refused(positions, text, cause):
    with pytest.raises(InputError, match=cause):
        positions(text)


def test_harmless_columns_are_named_and_change_nothing(positions):
    spare = "Barrier,Discount Factor,Account Type,Description"
    read = positions(YEN.format(f"C/P,Notional,{spare}", "P,-5,,0.99,Individual,Western Digital hedge"))
    assert read.table.quantity.tolist() == [-5]
    assert f"Columns not used: {spare.replace(',', ', ')}." in read.notes
