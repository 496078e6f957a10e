"""Archives, pipes, other libraries' frames and near-JSON: read, or refused for the true cause."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

import seqmodels as sm
from seqmodels.io import packing
from seqmodels.problem import sizes
from tests.faults.test_tables import ABC, FLAGS, HEAD, LOG, LOG_HEAD, MODEL, fit, ids
from tests.support.cli import cli

TABLE = (HEAD + ABC).encode()
INSTANCE = MODEL | {"products": pd.read_csv(io.BytesIO(TABLE)).to_dict("records")}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


PACKED = {
    "t.zip": zipped({"t.csv": TABLE}),
    "mac.zip": zipped({"d/": "", "d/t.csv": TABLE, "__MACOSX/d/._t.csv": "x", "README.txt": "x"}),
    "twice.zip": zipped({"t.csv.gz": gzip.compress(TABLE)}),
    "t.csv.bz2": bz2.compress(TABLE),
    "t.csv.xz": lzma.compress(TABLE),
    "no suffix": TABLE,
}


@pytest.mark.parametrize("name", PACKED)
def test_packed_tables(tmp_path, name):
    (tmp_path / name).write_bytes(PACKED[name])
    assert ids(tmp_path / name) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.zip", zipped({"a.csv": TABLE, "b.csv": TABLE}), "holds 'a.csv', 'b.csv'; unpack it"),
        ("t.ods", zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        ("t.gz", gzip.compress(TABLE)[:-9], "the gzip file is damaged"),
        ("t.yaml", b"reach: [1]\n", "this is YAML, which is not read; convert it to JSON"),
        ("t.json", b"# May\nmodel: impatient\n", "this is YAML"),
        ("t.json", b'// May\n{"reach": [1]}', "line 1, column 1: JSON has no comments"),
        ("t.jsonc", b'{"reach": [1], /* May */ "a": 1}', "JSON has no comments"),
        ("t.json", b'{"reach": [1,\n]}', "JSON allows no trailing comma"),
        ("t.json", b'{"reach": [1], }', "JSON allows no trailing comma"),
        ("t.json", b"{'reach': [1]}", "straight double quotes"),
        ("t.json", b"{}\n{}\n", "a file named .jsonl"),
    ],
    ids=range(11),
)
def test_a_refusal_names_the_true_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    outcome = cli("solve", tmp_path / name, *FLAGS)
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err


@pytest.fixture
def pipe(monkeypatch):
    return lambda data: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


@pytest.mark.parametrize(
    "content", [TABLE, PACKED["t.zip"], json.dumps(INSTANCE).encode("utf-16")], ids=range(3)
)
def test_standard_input(pipe, content):
    pipe(content)
    assert (
        cli("solve", "-", *FLAGS, "--json").json["revenue"] == sm.solve(sm.load(INSTANCE)).revenue
    )


def test_standard_input_without_a_model_or_content(pipe):
    pipe(TABLE)
    assert "a table needs a model beside it" in cli("solve", "-").err
    assert "standard input: the file is empty" in cli("solve", "-").err


def test_a_log_on_standard_input(pipe):
    pipe((LOG_HEAD + LOG).encode())
    assert cli("fit", "-", "--model", "mnl", "--features", "price", "--json").json["rows"] == 72


@pytest.mark.filterwarnings("ignore:The constant")
def test_any_frame_with_to_pandas():
    arrow = pytest.importorskip("pyarrow")
    products = arrow.Table.from_pylist(INSTANCE["products"])
    assert sm.load(INSTANCE | {"products": products}).to_dict() == sm.load(INSTANCE).to_dict()
    log = pd.read_csv(io.StringIO(LOG_HEAD + LOG))
    fitted = fit(arrow.Table.from_pandas(log))
    assert fitted.log_likelihood == fit(log).log_likelihood
    on_sale = arrow.table({"id": ["a"], "price": [7], "revenue": [2]})
    assert fitted.problem(on_sale).market.ids == ("a",)


def test_an_id_with_a_comma(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text(f'{HEAD}{ABC}"Tent, large",0.1,1\n')
    refused = cli("solve", path, *FLAGS, "--require", "Tent, large")
    assert (refused.status, """--require '"Tent, large"'""" in refused.err) == (2, True)
    stages = cli("solve", path, *FLAGS, "--require", 'a,"Tent, large"', "--json").json["stages"]
    assert {"a", "Tent, large"} <= {product for stage in stages for product in stage}


def test_parquet_whose_id_is_a_range_index(tmp_path):
    pytest.importorskip("pyarrow")
    index = pd.RangeIndex(10, 16, 2, name="id")
    pd.DataFrame({"revenue": [4, 9, 2], "weight": 1}, index).to_parquet(tmp_path / "t.parquet")
    assert ids(tmp_path / "t.parquet") == ["10", "12", "14"]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"t.csv": data}), bytes])
def test_a_table_past_the_memory_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(sizes, "available_memory", lambda: 30 * 10**6)
    (tmp_path / "t.csv").write_bytes(pack(HEAD.encode() + b"a,1,1\n" * 3_000_000))
    with pytest.raises(sm.InputError, match="of memory, and 30 MB is available; split"):
        sm.read_table(tmp_path / "t.csv")


@pytest.mark.parametrize("content", [gzip.compress(TABLE), PACKED["t.zip"]], ids=["gzip", "zip"])
def test_an_archive_past_the_size_limit_is_refused(tmp_path, monkeypatch, content):
    monkeypatch.setattr(packing, "MAX_FILE_BYTES", 10)
    (tmp_path / "t.gz").write_bytes(content)
    with pytest.raises(sm.InputError, match="unpacked bytes is past the limit"):
        sm.read_table(tmp_path / "t.gz")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_oversize_files_are_refused_under_a_cap_of_4_gb(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    part = arrow.table({name: arrow.repeat(1, 10**6) for name in ("id", "revenue", "weight")})
    with parquet.ParquetWriter(tmp_path / "t.parquet", part.schema) as writer:
        for _ in range(21):
            writer.write_table(part)
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"a" * 2**24) * 260)
    program = f"""
import mmap, resource, seqmodels as sm
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
taken = mmap.mmap(-1, 2 * 10**9)  # address space in use counts too
for name in ("t.parquet", "t.gz"):
    try:
        sm.load({str(tmp_path)!r} + "/" + name, **{MODEL})
    except sm.InputError as error:
        print(error)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    rows, archive, peak_kilobytes = done.stdout.splitlines()
    assert "21,000,000 products is past the limit" in rows
    assert "of memory" in archive
    assert int(peak_kilobytes) < 500_000


def test_the_file_on_standard_input_is_not_overwritten(tmp_path, monkeypatch):
    path = tmp_path / "t.csv"
    path.write_bytes(TABLE)
    with open(path) as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "would overwrite" in cli("solve", "-", *FLAGS, "--out", path).err
    assert path.read_bytes() == TABLE
