import bz2
import datetime as dt
import gzip
import json
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

import depend as dp
from depend.trace.logs import files

ROWS = [
    ("007", dt.datetime(2024, 1, 5, 9, 30), 90.5, "câble"),
    ("08", dt.datetime(2024, 1, 20, 17, 0), 30.0, "disk"),
    ("007", dt.datetime(2024, 2, 3, 0, 15), 1200.25, "disk"),
]
HEADER = ["Node", "Start", "Duration (min)", "Cause"]


def text(separator=",", date="%Y-%m-%d %H:%M", decimal=".", header=HEADER):
    rows = [[n, f'"{t:{date}}"', f'"{str(m).replace(".", decimal)}"', c] for n, t, m, c in ROWS]
    return "".join(separator.join(row) + "\n" for row in [header, *rows])


def check(trace):
    records = trace.records
    assert records["component"].tolist() == ["007", "08", "007"]
    assert records["type"].tolist() == ["câble", "disk", "disk"]
    assert records["start"].tolist() == pytest.approx([9.5, 377, 696.25])
    assert ((records["end"] - records["start"]) * 60).tolist() == pytest.approx([90.5, 30, 1200.25])
    assert str(trace.origin.date()) == "2024-01-05"


def read(here, content, name="log.csv", **options):
    (here / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return dp.read_log(name, **options)


OBJECTS = [
    {"node": n, "start": t.isoformat(), "duration_min": m, "cause": c} for n, t, m, c in ROWS
]
SAVINGS = {
    "plain": text(),
    **{
        encoding: text().encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "semicolons": text(";", "%d.%m.%Y %H:%M", ","),
    "tabs": text("\t"),
    "carriage returns": text().replace("\n", "\r"),
    "upper case header": text(header=[name.upper() for name in HEADER]),
    "title and blanks": "Outages, first quarter\n,,,\n\n"
    + text().replace("\n", "\r\n\r\n")
    + "Total,,1320.75,\n",
    **{
        date: text(date=date)
        for date in (
            "%m/%d/%Y %I:%M %p",
            "%d/%m/%y %H:%M:%S",
            "%B %d, %Y %H:%M",
            "%d-%b-%Y %H:%M",
            "%a %b %d %H:%M:%S %Y",
            "%Y%m%dT%H%M%SZ",
        )
    },
    "mixed offsets": text(date="%Y-%m-%dT%H:%MZ")
    .replace("17:00Z", "22:30+05:30")
    .replace("09:30Z", "01:30-08:00"),
    "json": json.dumps(OBJECTS, indent=1),
    "wrapped json": json.dumps({"count": 3, "data": {"items": OBJECTS}}),
    "json lines": "\n".join(map(json.dumps, OBJECTS)),
    "epoch": json.dumps(
        [
            {**o, "start": r[1].replace(tzinfo=dt.UTC).timestamp() * 1000}
            for o, r in zip(OBJECTS, ROWS)
        ]
    ),
    "gzip": gzip.compress(text().encode(), mtime=0),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_gives_the_clean_files_result(here, saving):
    check(read(here, SAVINGS[saving]))


def test_frames_workbooks_parquet_and_several_files(here):
    frame = pd.DataFrame(ROWS, columns=HEADER)
    check(dp.read_log(frame))
    frame.to_parquet("log.parquet")
    check(dp.read_log("log.parquet"))
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    page = book.create_sheet("Log")
    for row in [
        ["Outages"],
        [],
        ["Node", "Date", "Time", "Duration", "Cause"],
        *[(n, t.date(), t.time(), dt.timedelta(minutes=m), c) for n, t, m, c in ROWS],
    ]:
        page.append(row)
    book.save("log.xlsx")
    check(dp.read_log("log.xlsx"))
    with zipfile.ZipFile("logs.zip", "w") as archive:
        archive.writestr("january.csv", frame[:2].to_csv(index=False))
    frame[2:].rename(columns=str.lower).iloc[:, ::-1].to_csv("february.csv", index=False)
    check(dp.read_log(["logs.zip", "february.csv"]))


def test_the_choice_of_columns_is_printed():
    assert "start = Date + Time" in str(dp.read_log("alberta"))


@pytest.mark.parametrize(
    ("content", "message", "option", "first"),
    [
        ("start,end\n01/02/2024,03/02/2024\n", "line 2.*`date_order`", {"date_order": "dmy"}, 48),
        ('start,hours\n2024-01-01,"1,250"\n', "line 2.*`decimal`", {"decimal": ","}, 1.25),
        ("start,end\n1,3\n", "line 2.*`time_unit`", {"time_unit": "d"}, 48),
        (
            "start,duration\n2024-01-01,30\n",
            "line 2.*`duration_unit`",
            {"duration_unit": "min"},
            0.5,
        ),
        ("start,duration\n2024-01-01,1:30\n", "h:mm or m:ss", {"duration_unit": "h"}, 1.5),
        (
            "start,end\n2024-01-01 10:00Z,2024-01-01 13:00\n",
            "line 2.*`timezone`",
            {"timezone": "Europe/Paris"},
            2,
        ),
        (
            "host,node,start,hours\na,b,2024-01-01,2\n",
            "host, node.*`component`",
            {"component": "node"},
            2,
        ),
    ],
)
def test_what_is_ambiguous_names_the_argument_that_settles_it(
    here, content, message, option, first
):
    with pytest.raises(dp.InputError, match=message):
        read(here, content)
    row = read(here, content, **option).records.iloc[0]
    assert row["end"] - row["start"] == pytest.approx(first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("start,end\n", "no records"),
        (text() + "9,yesterday,5,disk\n", "line 5: 'yesterday'"),
        (text() + "9,2024-02-30,5,disk\n", "line 5.*not a full date"),
        (text() + "9,2024-02-03,soon,disk\n", "line 5: 'soon'"),
        (text() + "9,2024-02-03,5,disk, cable\n", "line 5 has 5 cells"),
        ("start,hours\n13/01/2024,1\n01/13/2024,1\n", "two orders.*line 2.*line 3"),
        ("a,b\n1,2\n", "cannot tell when.*Columns: a, b"),
        (json.dumps(OBJECTS)[:-1], "cut short"),
        ('[{"a": 1},\n{"a" 2}]', "line 2: not valid JSON"),
        ("[" * 100_000, "nested deeper"),
        ('[{"a":' * 1 + '{"a":' * 40 + "1" + "}" * 41 + "]", "nested deeper"),
        (gzip.compress(text().encode(), mtime=0)[:-20], "cannot unpack"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files(here, content, message):
    with pytest.raises(dp.InputError, match=message):
        read(here, content)


@pytest.mark.parametrize("remark", ["// exported", "# exported", "```json"])
def test_json_behind_a_remark_is_not_taken_for_a_table(here, remark):
    with pytest.raises(dp.InputError, match=f"allows no comments or fences: remove '{remark}'"):
        read(here, f"{remark}\n{json.dumps(OBJECTS, indent=1)}")
    check(read(here, f"# exported\n{text()}"))


def test_a_file_that_unpacks_beyond_the_limit_is_refused(here, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    with pytest.raises(dp.InputError, match="over the limit"):
        read(here, gzip.compress(b"0" * 1_000_000))


def test_flaws_are_counted_with_their_lines(here):
    rows = ["a,1,5", "a,1,5", "a,4,6", "b,2,2", "b,9,8", ",3,4", "c,7,", "c,,3"]
    trace = read(here, "\n".join(["node,start,end", *rows]), time_unit="h", until=10)
    expected = {
        "duplicates": 3,
        "overlap": 4,
        "zero length": 5,
        "Ends before": 6,
        "no component": 7,
        "never end": 8,
        "no time": 9,
    }
    for flaw, line in expected.items():
        assert any(
            flaw in warning and f"1 (line {line})" in warning for warning in trace.warnings
        ), flaw
    assert trace.records.query("censored")["end"].tolist() == [10]
    assert (dp.analyze(trace).records, dp.analyze(trace).outages) == (8, 4)


def test_a_missing_end_does_not_swallow_later_outages(here):
    trace = read(here, "start,end\n1,\n5,6\n8,9\n", time_unit="h", since=0, until=10)
    assert "unknown length" in trace.warnings[0]
    assert (dp.analyze(trace).outages, dp.analyze(trace)["unavailability"].value) == (3, 0.2)


def test_a_stray_byte_does_not_change_the_encoding(here):
    trace = read(here, text().replace("disk", "dïsk").encode().replace(b"08", b"08\xff"))
    assert set(trace.records["type"]) == {"câble", "dïsk"}


@pytest.mark.parametrize("other", ["baie e\u0301", "BAIE  É", "\uff42aie é", "baie\xa0é"])
def test_spellings_of_one_name_are_one_name_in_rows_and_filters(here, other):
    log = f"node,start,hours\nbaie é,2024-01-01,1\nbaie é,2024-01-02,1\n{other},2024-01-03,1\n"
    log += "baie e,2024-01-04,1\n"
    trace = read(here, log)
    assert trace.records["component"].tolist() == ["baie é"] * 3 + ["baie e"]
    assert "1 (line 4); treated as one" in trace.warnings[0]
    for where, kept in [(f"node={other}", 3), ("node!=baie é", 1), ("node~e é", 3)]:
        assert len(read(here, log, where=where).records) == kept


def test_accents_match_in_headers_and_events_however_they_are_composed(here):
    (here / "a.csv").write_text(
        "unité,time,état\na,2024-01-01,arrêt\na,2024-01-02,marche\n", "utf-8"
    )
    (here / "b.csv").write_text(
        "unite\u0301,time,e\u0301tat\nb,2024-01-03,arre\u0302t\nb,2024-01-05,marche\n", "utf-8"
    )
    trace = dp.read_log(
        ["a.csv", "b.csv"], component="unité", event="état", down="arrêt", up="marche"
    )
    assert trace.records["component"].tolist() == ["a", "b"]
    assert (trace.records["end"] - trace.records["start"]).tolist() == [24, 48]


def test_down_and_up_events(here):
    rows = [
        "b,2,UP",
        "a,9,up",
        "a,3,down",
        "a,5,down",
        "a,20,down",
        "a,20,up",
        "b,22,up",
        "b,25,down",
    ]
    trace = read(here, "\n".join(["host,time,state", *rows]), time_unit="h", since=0, until=30)
    found = dp.analyze(trace)
    assert found["unavailability"].value == pytest.approx((2 + 6 + 5) / 60)
    assert found["failure_rate"].value == pytest.approx(3 / 47)
    assert any("already up: 1 (line 8)" in warning for warning in trace.warnings)


def test_a_table_of_lifetimes(here):
    trace = read(here, "serial,life (days),censored\n1,10,0\n2,20,yes\n3,5,no\n")
    assert dp.analyze(trace)["failure_rate"].value == pytest.approx(2 / (35 * 24))


def test_measure_plus_event_files(here):
    (here / "earth.evt").write_text(
        "event_id no_entry start_time end_time err_type\n1 11 3600 7200 Network!\n2 24 7200 9000 Disk\n"
    )
    (here / "mars.evt").write_text("7 2 10800 14400 Software !\n")
    records = dp.read_log(["earth.evt", "mars.evt"]).records
    assert records[["component", "event", "type", "count", "end"]].to_numpy().tolist() == [
        ["earth", "outage", "Network", 11, 2],
        ["earth", "error", "Disk", 24, 2.5],
        ["mars", "outage", "Software", 2, 4],
    ]


def test_the_los_alamos_log(data):
    causes = ["Facilities", "Hardware", "Human Error", "Network", "Undetermined", "Software"]
    path = data / "lanl" / "failures.csv.xz"
    trace = dp.read_log(
        path,
        component=["System", "nodenum"],
        type=causes,
        end="Prob Fixed",
        duration="Down Time",
        duration_unit="min",
    )
    minutes = (trace.records["end"] - trace.records["start"]) * 60
    assert (len(trace), round(minutes.mean(), 3), round(minutes.median())) == (23_739, 352.398, 59)
    for count in (
        "duplicates of an earlier row: 25 ",
        "zero length: 122 ",
        "no component: 126 ",
        "and end: 24 ",
    ):
        assert any(count in warning for warning in trace.warnings)
    assert set(causes) <= set(trace.records["type"])
    twenty = dp.read_log(path, component="nodenum", where="System=20")
    assert (len(twenty), twenty.population) == (2478, 400)


def test_a_saved_trace_opens_whole(here):
    trace = read(here, text(), timezone="America/Edmonton", population=9)
    trace.save("t.parquet")
    again = dp.read_log("t.parquet")
    assert again.records.equals(trace.records)
    assert (again.population, again.origin, again.origin.tz, again.notes) == (
        9,
        trace.origin,
        trace.origin.tz,
        trace.notes,
    )
    table = pq.read_table("t.parquet")
    pq.write_table(
        table.replace_schema_metadata({"depend.trace": '{"version": 99}'}), "new.parquet"
    )
    with pytest.raises(dp.InputError, match="version 99.*upgrade"):
        dp.Trace.load("new.parquet")
    (here / "cut.parquet").write_bytes((here / "t.parquet").read_bytes()[:-9])
    with pytest.raises(dp.InputError, match="not a whole Parquet"):
        dp.Trace.load("cut.parquet")


def test_a_trace_checks_its_records():
    with pytest.raises(dp.InputError, match="record 1 ends before it starts"):
        dp.Trace(pd.DataFrame({"start": [1, 5], "end": [2, 4]}), until=9)
    with pytest.raises(dp.InputError, match="record 0 has no start"):
        dp.Trace(pd.DataFrame({"start": [np.nan]}), until=9)


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("failed", ["TRUE", "FALSE", "TRUE"]),
        ("failed", ["t", "f", "t"]),
        ("failed", ["x", "", "x"]),
        ("failed", ["failed", "suspended", "failed"]),
        ("censored", ["False", "True", "False"]),
        ("censored", ["", "censored", ""]),
    ],
)
def test_each_way_of_saying_that_a_unit_failed(here, column, words):
    rows = "".join(f"u{hours},{hours},{word}\n" for hours, word in zip((100, 200, 300), words))
    records = read(here, f"unit,hours,{column}\n{rows}", lifetime="hours").records
    assert records.sort_values("end")["censored"].tolist() == [False, True, False]


LENGTHS = "node,start,duration,site\na,1,1,x\nb,5,2,y\nc,9,3,z\n"


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("site!=y", "ac"),
        ("site=X|z", "ac"),
        ({"site": "y"}, "b"),
        ("duration<=2", "ab"),
        ("duration<2", "a"),
        ("duration>=2", "bc"),
        (["duration>1", "site!=z"], "b"),
    ],
)
def test_each_kind_of_filter(here, where, kept):
    trace = read(here, LENGTHS, where=where, time_unit="h", duration_unit="h")
    assert "".join(trace.records["component"]) == kept


@pytest.mark.parametrize(
    ("where", "message"),
    [("site", "must be a column"), ("duration<x", "needs a number"), ("site=q", "no row passes")],
)
def test_a_filter_that_cannot_work_says_why(here, where, message):
    with pytest.raises(dp.InputError, match=message):
        read(here, LENGTHS, where=where, time_unit="h", duration_unit="h")


def test_a_duration_on_a_clock_counts_its_days_and_seconds(here):
    content = 'start,duration\n2024-01-05 00:00,"2 days, 1:30:36"\n2024-02-05 00:00,0:00:18\n'
    records = read(here, content).records
    assert (records["end"] - records["start"]).tolist() == pytest.approx([49.51, 0.005])


def test_an_end_outweighs_a_duration_and_a_duration_stands_in_for_a_missing_end(here):
    content = "node,start,end,duration\na,1,3,5\nb,10,,4\n"
    trace = read(here, content, end="end", duration="duration", time_unit="h", duration_unit="h")
    assert trace.records["end"].tolist() == [3, 14]
    assert any("the end is used" in warning for warning in trace.warnings)


def test_a_negative_lifetime_is_left_out_with_a_warning(here):
    trace = read(here, "unit,hours\na,100\nb,-1\nc,300\n", lifetime="hours")
    assert sorted(trace.records["end"]) == [100, 300]
    assert any("Negative lifetimes" in warning for warning in trace.warnings)


def test_an_outage_that_ends_as_the_next_begins(here):
    content = "node,time,event\na,1,down\na,4,up\na,4,down\na,9,up\n"
    records = read(here, content, time_unit="h", event="event", down="down", up="up").records
    assert list(zip(records["start"], records["end"])) == [(1, 4), (4, 9)]


def test_a_saved_trace_can_be_cut_and_given_a_population(here):
    read(here, LENGTHS, time_unit="h", duration_unit="h").save("t.parquet")
    trace = dp.read_log("t.parquet", since=4, until=8, population=10)
    assert (trace.since, trace.until, trace.population, len(trace.records)) == (4, 8, 10, 1)
