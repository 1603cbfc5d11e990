import pytest

from common.errors import InputError
from common.reading.csv_files import read_states, read_table

PLAIN = "period,state,K\n0,0,39.25\n1,2,1.125\n2,1,-4e-1\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "f.csv"

    return write


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Chocs simulés\n\n" + EUROPEAN).encode("cp1252"),
        "sep=:\n" + PLAIN.replace(",", ":"),
        'State,,\n"an open quote\n' + PLAIN,
        "# seed, state, K, and more\n" + PLAIN + "# the end\n",
        "# " + PLAIN,
        f"```csv\n{PLAIN}```\n",
        PLAIN.replace("\n", ",\n\n,,,\n"),
        PLAIN.replace("period,state,K", ' Period , "STATE",k\xa0'),
        PLAIN.replace(",2,", ",2.0,").replace("-4", "\u22124"),
        "period,state,k,K\n1990Q1,0,7,39.25\n1990Q2,2,7,1.125\n1990Q3,1,7,-0.4",
        "period,year,state,K\n199011,1990,0,39.25\n199012,1990,2,1.125\n199101,1991,1,-0.4",
        "date,state,K\n1990m9,0,39.25\n1990m10,2,1.125\n1991m1,1,-0.4",
        PLAIN.replace("state", "\u201cstate\u201d"),
    ],
)
def test_forms_of_one_table_read_alike(file, content):
    assert read_states(file(content)).tolist() == [0, 2, 1]
    assert read_table(file(content), "K").numbers("K").tolist() == [39.25, 1.125, -0.4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("0\n1\n", "column named state.*starts with '0'"),
        ("state\n", "no rows"),
        ("State,STATE\n0,1\n", "one column named state, but has 2"),
        ("title\nt,state\n0,1\n\n1,\n", "line 5: state is empty"),
        ("state\n0\n#N/A\n", "line 3: state is '#N/A'"),
        ("state\n0\n0.5\n", "line 3: state is 0.5"),
        ("state\n-1\n", "line 2: state is -1"),
        ("state\n1e999\n", "line 2: .*plain number"),
        ("K,state\n39,5,1\n", "line 2: .*Decimal commas"),
        ("state,K\n1,2\n1", "line 3: the header has 2 cells"),
        ('state,note\n1,"open\n0,x\n', "line 2: check the quotes"),
        ('state,t\n"1,000.0",0\n', "line 2: .*no thousands marks"),
        ("```\nt,state\n0,x\n```", "line 3: state is 'x'"),
        ("t;state\n0;1,000\n", "line 2: .*decimals or thousands"),
        ("K;state\n0,5;1.000\n", "line 2: .*decimals or thousands"),
        ("period,state\n0,1\n2,0\n", "line 3: period 2 follows 0"),
        ("period,state\n1,1\n0,0\n", "line 3: period 0 follows 1"),
        ("period,state\n1901,1\n1903,0\n", "line 3: period 1903 follows 1901"),
        ("Year,state\n2020,1\n2019,0\n", "line 3: year 2019 follows 2020"),
        ("date,state\n2020Q1,1\n2019Q4,0\n", "line 3: date 2019Q4 follows 2020Q1"),
        ("date,state\n2020-02-01,1\n2020-01-01,0\n", "line 3: date 2020-01-01 follows"),
        ("time;state\n2020,25;1\n2019,75;0\n", "line 3: time 2019,75 follows"),
    ],
)
def test_faults_name_their_line_and_cause(file, content, message):
    with pytest.raises(InputError, match=message):
        read_states(file(content))


def test_one_column_takes_decimal_commas_and_warns_of_a_gap(file):
    with pytest.warns(UserWarning, match="line 3: it has no state"):
        assert read_states(file("state\n0,0\n\n1,0\n")).tolist() == [0, 1]


def test_the_size_limit_is_stated(file):
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read_table(file(PLAIN), "state", max_bytes=10)


@pytest.mark.parametrize(
    ("first", "second"),
    [("São Paulo", "sao paulo"), ("New York", "New  York."), ("7", "07"), ("7", "7.0")],
)
def test_a_label_spelt_in_two_ways_is_named(file, first, second):
    table = read_table(file(f"market,n\n{first},1\n{second},2\n"), "n")
    with pytest.warns(UserWarning, match=f"line 3: market '{second}' counts as different"):
        assert table.labels("market") == [first, second]


@pytest.mark.filterwarnings("error")
def test_distinct_labels_bring_no_warning(file):
    labels = ["1", "-1", "1-11", "11-1", "A1", "A 2", "A1", "東京", "京都", "+", "*"]
    table = read_table(file("market,n\n" + "".join(f"{x},0\n" for x in labels)), "n")
    assert table.labels("market") == labels
