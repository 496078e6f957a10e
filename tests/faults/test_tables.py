"""No row of a table is dropped, merged, retyped or taken for a product without a word."""

import subprocess
import sys
import unicodedata
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from tests.support.cli import cli

INPUTS = Path(__file__).parent / "inputs"
MODEL = {"model": "impatient", "reach": [1, 0.8]}
FLAGS = ("--model", "impatient", "--reach", "1,0.8")
HEAD = "id,revenue,weight\n"
ABC = "a,10,0.2\nb,12,0.1\nc,8,0.4\n"
LOG_HEAD = "user,session,position,purchase,price\n"
LOG = "".join(
    f"u{s},s{s},{p},{int(s % 4 == p)},{5 + (s * 7 + p * 3) % 11}\n"
    for s in range(24)
    for p in (1, 2, 3)
)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return tmp_path / "t.csv"

    return save


def ids(path):
    return list(sm.load(path, **MODEL).market.ids)


def fit(path):
    return sm.fit(path, "mnl", features=["price"], validate=False)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("joined.csv", "line 5 is a second header, with 'weight' where the first has 'revenue'"),
        ("unused_column.csv", "'1.234', which can be read two ways; give --decimal . for 1.234"),
        ("formula.xlsx", "line 2: revenue is a formula whose value was never saved; open"),
        ("hidden_sheet.xlsx", "the column 'revenue' is missing (found id, margin, weight)"),
    ],
)
def test_refused_inputs(name, message):
    outcome = cli("solve", INPUTS / name, *FLAGS)
    assert (outcome.status, message in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("name", "count", "note"),
    [
        ("totals_row.csv", 4, "line 5: read as data, though it holds the sum of other rows"),
        ("commented.csv", 3, "lines 2, 3: read as data, though starting like a comment"),
        ("hash_name.csv", 4, "lines 2, 3, 4: read as data"),
        ("stray_quote.csv", 2, "line 2: a quote opens here and closes on a later line"),
    ],
)
def test_inputs_that_get_a_note(name, count, note, caplog):
    table = sm.read_table(INPUTS / name)
    assert (len(table), table.attrs["notes"]) == (count, caplog.messages)
    assert note in caplog.text


def test_a_note_reaches_standard_error_beside_json():
    command = [sys.executable, "-m", "seqmodels", "solve", "-", *FLAGS, "--json"]
    table = (INPUTS / "totals_row.csv").read_text()
    done = subprocess.run(command, input=table, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("{")
    assert "standard input, line 5: read as data" in done.stderr


def test_a_brand_named_total_is_kept(saved, caplog):
    assert ids(INPUTS / "brand_total.csv") == ["helix", "edge", "quartz"]
    coincidence = (INPUTS / "brand_total.csv").read_text().replace("15", "22")
    assert ids(saved(coincidence)) == ["helix", "edge", "quartz"]
    assert not caplog.text
    assert ids(saved(coincidence.replace("0.25", "0.3"))) == ["helix", "edge", "quartz"]


@pytest.mark.parametrize(
    ("rows", "kept", "note"),
    [
        (f"{ABC}合計,30,0.7\n", 4, "line 5: read as data, though it holds the sum"),
        (f"Итого,30,0.7\n{ABC}", 4, "line 2: read as data, though it holds the sum"),
        ("a,10,.2\nRazem,30,.7\nb,12,.1\nc,8,.4\n", 4, "line 3: read as data, though it holds"),
        (f"{ABC}Yhteensä,30,0.23\n", 4, "line 5: read as data, though it holds the sum"),
        ("a,10,.2\nb,12,.1\nSumma,22,.15\n", 3, "line 4: read as data, though it holds the sum"),
        ("a,10,.2\nb,12,.1\nToplam,22,.3\nd,5,.1\n", 4, "line 4: read as data, though it holds"),
        (f"{ABC}Moyenne,10,0.233\n", 4, "line 5: read as data, though it holds the mean"),
        (f"{ABC}Moyenne,10,0.233\nSomme,30,0.7\n", 5, "line 6: read as data"),
        ("a,10,.2\nb,12,.1\nΣ1,22,.3\nc,8,.4\nd,5,.1\nΣ2,13,.5\nΣ,35,.8\n", 7, "lines 4, 7, 8:"),
        ("Σ1,22,.3\na,10,.2\nb,12,.1\nΣ2,13,.5\nc,8,.4\nd,5,.1\n", 6, "lines 2, 5:"),
        (f"{ABC}Total,30,0.7\n", 3, "line 5: left out as a row of totals"),
        (f"{ABC}Total,45,0.9\n", 4, "line 5: read as data, though named like a total"),
        (f"{ABC}{HEAD}d,1,1\n", 4, "line 5: left out, as the column names again"),
        (f"# as of May 3, 2024\n{ABC}# a, b, c, d, e\n#note\n", 3, "lines 2, 6, 7: left out as a"),
        (f"{ABC}//d,1,1\n", 4, "line 5: read as data, though starting like a comment"),
        (f'{ABC}"d,1,1\ne",2,1', 4, "line 5: a quote opens here"),
    ],
)
def test_rows_that_may_not_be_products(saved, caplog, rows, kept, note):
    assert len(ids(saved(HEAD + rows))) == kept
    assert note in caplog.text


@pytest.mark.parametrize(
    "rows",
    [
        "a,1,.1\nb,2,.2\nc,3,.3\nd,4,.4\n",
        "a,10,.2\nb,12,.1\nc,8,.3\n",
        "a,5,1\nb,5,1\nc,5,1\nd,5,1\n",
        "#1,10,.2\n\n,,\n#2,12,.1\n",
    ],
)
def test_ordinary_rows_get_no_note(saved, caplog, rows):
    assert len(ids(saved(HEAD + rows))) == rows.count(",") // 2 - rows.count(",,")
    assert not caplog.text


def test_rows_above_a_fuller_header_are_named(saved, caplog):
    assert ids(saved(f"id,margin,weight\nx,1,1\n\n{HEAD}{ABC}")) == ["a", "b", "c"]
    assert "lines 1, 2: left out, being above the column names" in caplog.text


def test_a_long_row_is_refused_whatever_its_name(saved):
    with pytest.raises(sm.InputError, match="line 3 has more cells"):
        ids(saved(f"{HEAD}#1,10,0.2\n#2,12,5,0.1\n"))


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["", "", "", "#", "# ", "//", "Total ", '"', "id"]),
            st.sampled_from([",1,1", ",2,1", ",3,2", ",,", "", ",1", '",1,1', ",revenue,weight"]),
        ),
        min_size=1,
        max_size=6,
    )
)
def test_every_line_is_read_or_named(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "drawn.csv"
    path.write_text(HEAD + "".join(f"{a}p{n}{b}\n" for n, (a, b) in enumerate(rows)))
    try:
        table = sm.read_table(path, numbers=["revenue", "weight"])
    except sm.InputError as error:
        assert "line " in str(error)
        return
    named = " ".join(note.split(":")[-2] for note in table.attrs["notes"]).replace(",", " ").split()
    merged = any("a quote opens" in note for note in table.attrs["notes"])
    assert merged or all(n in table.index or str(n) in named for n in range(2, len(rows) + 2))


@pytest.mark.parametrize(
    ("extra", "rows", "note"),
    [
        ("#u9,s99,1,0,7\n", 73, "line 74: read as data, though starting like a comment"),
        ("exported by the shop\n", 72, "line 74: left out, having nothing in the columns"),
        ('"u9,s98,1,0,7\nu9",s99,1,0,7\n', 73, "line 74: a quote opens here"),
        (LOG * 3 + "u9,s99,1,0\n", 289, "line 290: too short"),
        ("Total,Total,,18,720\n", None, None),
    ],
    ids=range(5),
)
def test_logs_follow_the_same_rule(saved, caplog, extra, rows, note):
    wanted = {"text": ["session", "purchase"], "numbers": ["position", "price"], "only": True}
    table = sm.read_table(saved(LOG_HEAD + LOG + extra), **wanted)
    assert len(table) == (rows or 72)
    assert (note or "left out as a row of totals") in caplog.text


def test_joined_logs(saved):
    clean = fit(saved(LOG_HEAD + LOG)).log_likelihood
    assert fit(saved(LOG_HEAD + LOG.replace("u5,", LOG_HEAD + "u5,", 1))).log_likelihood == clean
    wide = LOG.translate({ord("0") + digit: 0xFF10 + digit for digit in range(10)})
    assert fit(saved(LOG_HEAD + wide)).log_likelihood == clean
    with pytest.raises(sm.InputError, match="line 74 is a second header"):
        fit(saved(f"{LOG_HEAD}{LOG}user,session,price,purchase,position\nu,s99,7,0,1\n"))


def test_a_log_with_none_of_the_columns(saved):
    with pytest.raises(sm.InputError, match="the column 'session' is missing"):
        fit(saved("foo,bar\n#1,2\n3\n"))


def test_a_large_file_follows_the_same_rule(saved, caplog):
    rows = [f"product {n} of the spring range,{n % 97}.5,1\n" for n in range(32_000)]
    rows[20_000], rows[29_000] = '"open,1,1\n', 'closed",1,1\n'
    table = sm.read_table(saved(HEAD + "".join(rows)))
    assert (len(table), table.index[-1]) == (23_000, 32_001)
    assert "line 20002: a quote opens here" in caplog.text


@pytest.mark.parametrize(
    "codes", [("1.1", "1.10", "1.2"), ("1.10", "1.20", "2.0"), ("1e3", "1000", "NA"), ("NA",) * 3]
)
def test_category_codes_keep_their_spelling(saved, codes):
    rows = "".join(f"{row},{code}\n" for row, code in zip(ABC.split(), codes, strict=True))
    problem = sm.load(saved(f"id,revenue,weight,category\n{rows}"), **MODEL)
    assert list(problem.split("category")) == list(dict.fromkeys(codes))


def test_three_category_codes_are_three_instances():
    parts = sm.load(INPUTS / "category_codes.csv", **MODEL).split("category")
    assert list(parts) == ["1.1", "1.10", "1.2"]


def test_other_columns_are_numbers_where_nothing_is_lost(saved):
    table = sm.read_table(saved("id;revenue;width;sizes\na;1.5;0.70;38,40\nb;2;3.0;40,42\n"))
    assert (table.width.tolist(), table.sizes.tolist()) == ([0.7, 3], ["38,40", "40,42"])


def test_thousands_that_rest_on_another_column_are_told(saved, caplog):
    assert sm.read_table(saved("id;revenue;weight\na;1.234;0,5\n")).revenue.item() == 1234
    assert "revenue is '1.234', read as 1234 since other columns" in caplog.text


def test_true_is_no_revenue(saved):
    with pytest.raises(sm.InputError, match="line 2: revenue is '10', in another unit"):
        ids(saved(f"{HEAD}{ABC}d,TRUE,1\n"))


@pytest.fixture
def book():
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["id", "revenue", "weight", "note"], ["a", 10, 0.2], ["b", 12, 0.1]]:
        book.active.append(row)
    return book


def test_hidden_sheets_and_rows(book, tmp_path, caplog):
    book.copy_worksheet(book.active).sheet_state = "veryHidden"
    book.active.row_dimensions[3].hidden = True
    book.active["D2"] = "=1+1"
    book.save(tmp_path / "t.xlsx")
    assert ids(tmp_path / "t.xlsx") == ["a", "b"]
    assert "the sheet 'Sheet' is read, and not 'Sheet Copy' (hidden); --sheet" in caplog.text
    assert "line 3: read as data, though hidden" in caplog.text
    assert "line 2: a formula's value was never saved" in caplog.text
    named = sm.load(INPUTS / "hidden_sheet.xlsx", **MODEL, table={"sheet": "old"})
    assert named.market.ids == ("OLD",)


@pytest.mark.parametrize(("value", "revenue"), [("", None), ("0", None), ("62", 62)])
def test_a_formula_counts_only_with_its_value(book, tmp_path, value, revenue):
    book.active["B3"] = "=100-38"
    book.save(tmp_path / "raw.xlsx")
    path = tmp_path / "t.xlsx"
    with zipfile.ZipFile(tmp_path / "raw.xlsx") as raw, zipfile.ZipFile(path, "w") as new:
        for name in raw.namelist():
            xml = raw.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            new.writestr(name, xml.replace("<v></v>", f"<v>{value}</v>"))
    if revenue:
        assert sm.read_table(path).revenue.tolist() == [10, revenue]
    else:
        with pytest.raises(sm.InputError, match="line 3: revenue is a formula"):
            sm.read_table(path)


def test_columns_named_like_settings_are_told_once(saved, caplog):
    problem = sm.load(INPUTS / "ignored_columns.csv", **MODEL, price_sensitivity=0.08)
    problem.replace(volume_bonus=1)
    assert len(caplog.messages) == 2
    assert "'price_sensitivity' is not used; to use it, give its name" in caplog.messages[0]
    assert "--max-price max_price" in caplog.messages[1]
    frame = pd.DataFrame({"id": ["a"], "revenue": 1, "weight": 1, "Volume Bonus": 2, "total": 1})
    sm.Problem(frame, sm.Impatient([1]), sm.Limits(groups=[sm.Group("total", total=1)]))
    assert ["'Volume Bonus' is not used" in note for note in caplog.messages[2:]] == [True]


def capped(brands):
    frame = pd.DataFrame({"id": ["a", "b"], "revenue": 10, "weight": 0.5, "brand": brands})
    return sm.Problem(frame, sm.Impatient([1]), sm.Limits(groups=[sm.Group("brand", total=1)]))


@pytest.mark.parametrize("other", ["Acme  Co", "acme co.", "Acme\u00a0Co", "Acme-Co", "Acmé Co"])
def test_lookalike_groups_are_told(other, caplog):
    capped(["Acme Co", other])
    assert f"'Acme Co' and {other!r} count as different values of brand" in caplog.text


@pytest.mark.parametrize(
    "brands", [["Café", unicodedata.normalize("NFD", "Café")], ["3M", "\uff13M"]]
)
def test_unicode_forms_are_one_group(brands, caplog):
    result = sm.solve(capped(brands), method="enumerate")
    assert (result.revenue, caplog.text) == (pytest.approx(10 / 3), "")


@pytest.mark.parametrize("zero", [0xFF10, 0x0660, 0x0966])
def test_digits_of_other_scripts_are_numbers(saved, zero):
    rows = ABC.translate({ord("0") + digit: zero + digit for digit in range(10)})
    assert sm.read_table(saved(HEAD + rows)).weight.tolist() == [0.2, 0.1, 0.4]


def test_random_catalogues_seldom_get_a_note(tmp_path):
    rng, noted = np.random.default_rng(0), 0
    for size in rng.integers(3, 40, 20):
        columns = {"revenue": rng.integers(5, 99, size), "weight": rng.random(size).round(2)}
        pd.DataFrame(columns).rename_axis("id").to_csv(tmp_path / "t.csv")
        noted += bool(sm.read_table(tmp_path / "t.csv").attrs["notes"])
    assert noted == 0
