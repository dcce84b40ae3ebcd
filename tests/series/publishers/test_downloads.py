"""Downloads and presets, against a server on loopback. The files' numbers are invented."""

import gzip
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from click.testing import CliRunner

from epibayes.cli.commands.download import download as command
from epibayes.errors import EpibayesError
from epibayes.series import limits
from epibayes.series.publishers import cache
from epibayes.series.publishers.downloads import PUBLISHERS, download
from epibayes.series.readers.datasets import read_published

OWID, FORMER = "compact.csv", "owid-covid-data.csv"
LOOKUP = "UID_ISO_FIPS_LookUp_Table.csv"
OLDER = "COVID-19_aantallen_gemeente_per_dag_tm_03102021.csv"
RIVM = "Date_of_report;Date_of_publication;Municipality_code;Municipality_name;Total_reported"
JHU = "Province/State,Country/Region,Lat,Long,1/22/20,1/23/20,1/24/20\n"
FILES = {
    OWID: "country,date,new_cases,population\nPeru,2020-03-01,9,70.0\n"
    "Ecuador,2020-03-01,4.0,500.0\nEcuador,2020-03-02,2.0,500.0\nAtlantis,2020-03-01,1,\n",
    "COVID-19_aantallen_gemeente_per_dag.csv": f"{RIVM};Deceased\n"
    + "".join(
        f"2023-04-01 10:00:00;2021-10-0{day};{place};{day * times};{deaths}\n"
        for day, deaths in ((4, 1), (5, 9999))
        for place, times in (("GM1;Delft", 1), ("GM2;Amsterdam", 10), ("GM2;Amsterdam", 1))
    ),
    OLDER: f"{RIVM}\n"
    + "".join(
        f"2023-01-03 10:00:00;2021-10-0{day};{place};7\n"
        for day in (3, 4)
        for place in ("GM1;Delft", "GM2;Amsterdam")
    ),
    "municipalities-population.csv": '"","Municipality_code","Municipality_name","population"\n'
    '"1","GM1","Delft",100\n"2","GM2","Amsterdam",800\n"3","GM3","Weesp",20\n',
    "time_series_covid19_confirmed_global.csv": JHU + ",India,1,1,1,4,6\n,US,1,1,0,2,3\n"
    "Yukon,Canada,1,1,0,1,3\nQuebec,Canada,2,2,0,10,15\nGrand Princess,Canada,0,0,0,0,1\n"
    "Mayotte,France,1,1,0,1,2\n,France,2,2,0,20,50\n",
    "time_series_covid19_deaths_global.csv": JHU + ",India,1,1,0,1,1\n",
    LOOKUP: "Admin2,Province_State,Country_Region,Population\n,,India,900\n,Goa,India,9\n"
    ",,US,300\n,Ohio,US,11\nKnox,Ohio,US,1\n,,Canada,45\n,Yukon,Canada,5\n,Quebec,Canada,40\n"
    ",Grand Princess,Canada,\n,,France,60\n,Mayotte,France,3\n",
}
GOOD = FILES[OWID].encode()
LONGER = GOOD + b"Peru,2020-03-02,8,70.0\n"


def answer(body=b"", status=200, length=True, delay=0, **headers):
    def send(handler):
        handler.server.closing.wait(delay)
        handler.send_response(status)
        if length:
            handler.send_header("Content-Length", len(body) if length is True else length)
        for name, value in headers.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(body)

    return send


def stall(handler):
    answer(GOOD, length=len(LONGER))(handler)
    handler.server.closing.wait(5)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.rpartition("/")[2]
        self.server.asked.append(name)
        usual = answer(FILES[name].encode()) if name in FILES else answer(status=404)
        script = self.server.scripts.get(name, [usual])
        (script.pop(0) if len(script) > 1 else script[0])(self)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Serves FILES, or the answers in `scripts`. No other address can be looked up."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.asked, server.scripts, server.closing = [], {}, threading.Event()
    server.url, look_up = f"http://127.0.0.1:{server.server_port}", socket.getaddrinfo

    def only_the_server(host, port, *rest):
        if (host, port) != server.server_address:
            pytest.fail(f"tried to reach {host}")
        return look_up(host, port, *rest)

    monkeypatch.setattr(socket, "getaddrinfo", only_the_server)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("EPIBAYES_MIRROR", server.url)
    monkeypatch.setenv("EPIBAYES_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_PAUSES", (0, 0))
    threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
    yield server
    server.closing.set()
    server.shutdown()
    server.server_close()


def test_a_copy_is_fetched_once_and_its_age_is_told(server):
    path = download("owid")
    os.utime(path, (0, time.time() - 3.5 * 86400))
    result = CliRunner().invoke(command, ["OWID"])
    assert result.stdout == f"{path}\n"
    assert "3 days ago" in result.stderr and "epibayes fit owid:Ecuador" in result.stderr
    assert "3 days ago" in " ".join(read_published("owid", "Ecuador").notes)
    assert server.asked == [OWID]
    server.scripts[OWID] = [answer(LONGER)]
    assert CliRunner().invoke(command, ["owid", "--refresh"]).exit_code == 0
    assert path.read_bytes() == LONGER


@pytest.mark.parametrize(
    ("bad", "reason", "attempts"),
    [
        (answer(status=404), "status 404", 1),
        (answer(status=503), "status 503", 3),
        (answer(LONGER, status=206), "not the whole file", 1),
        (stall, "silent", 3),
        (lambda handler: None, "cut off", 3),
        (answer(GOOD, length=len(LONGER)), "23 bytes short", 3),
        (answer(LONGER[:-2], length=False), "cut off", 3),
        (answer(GOOD[: GOOD.index(b"Atlantis")], length=False), "cut off", 3),
        (answer(LONGER[:-9]), "last row", 3),
        (answer(b"ff\r\n" + GOOD, length=False, Transfer_Encoding="chunked"), "cut off", 3),
        (answer(gzip.compress(LONGER)[:-9], Content_Encoding="gzip"), "cut off", 3),
        (answer(b"<!doctype html>\n<p>Sign in"), "web page", 1),
        (answer(LONGER.replace(b"country", b"place")), "lacks country or location", 1),
        (answer(GOOD.partition(b"\n")[0]), "cut off", 3),
        (answer(), "lacks", 1),
        (answer(length=10**12), "over the limit", 1),
        (answer(LONGER * 20, length=False), "over the limit", 1),
    ],
)
def test_a_bad_answer_never_replaces_a_good_copy(server, monkeypatch, bad, reason, attempts):
    path = download("owid")
    monkeypatch.setattr(limits, "BYTES", 1000)
    monkeypatch.setattr(cache, "_SILENCE", 0.2 if bad is stall else 30)
    server.scripts[OWID] = [bad]
    with pytest.raises(EpibayesError, match=reason):
        download("owid", refresh=True)
    assert len(server.asked) == 1 + attempts
    assert path.read_bytes() == GOOD and not list(path.parent.glob(".*.part"))


@pytest.mark.parametrize(
    "script",
    [
        [answer(status=500), answer(status=429), answer(GOOD)],
        [answer(status=302, Location=f"/moved/{OWID}"), answer(GOOD)],
        [answer(gzip.compress(GOOD), Content_Encoding="gzip")],
        [answer(GOOD, length=False)],
    ],
)
def test_roundabout_answers_arrive(server, script):
    server.scripts[OWID] = script
    assert download("owid").read_bytes() == GOOD


def test_a_second_address_is_tried(server, monkeypatch):
    monkeypatch.delenv("EPIBAYES_MIRROR")
    server.scripts[OWID] = [answer(status=404), answer(GOOD)]
    remote = PUBLISHERS["owid"].files[""]._replace(folders=(server.url, f"{server.url}/other"))
    assert cache.fetch("owid", remote).read_bytes() == GOOD


OLD_LAYOUT = b"iso_code,location,date,new_cases,population\nECU,Ecuador,2020-03-01,7.0,400.0\n"


def test_owid_is_sought_at_its_catalogue(monkeypatch):
    monkeypatch.delenv("EPIBAYES_MIRROR")
    assert cache._addresses(PUBLISHERS["owid"].files[""], None) == [
        "https://catalog.ourworldindata.org/garden/covid/latest/compact/compact.csv"
    ]


def test_a_cached_former_file_serves_until_a_refresh(server, tmp_path):
    (folder := tmp_path / "cache" / "downloads" / "owid").mkdir(parents=True)
    (folder / FORMER).write_bytes(OLD_LAYOUT)
    cases = read_published("owid", "Ecuador")
    assert (list(cases.count), cases.population, server.asked) == ([7], 400, [])
    assert "eb.download('owid', refresh=True)" in " ".join(cases.notes)
    assert download("owid", refresh=True) == folder / OWID
    assert list(read_published("owid", "Ecuador").count) == [4, 2]


def test_the_former_file_stands_in_but_never_replaces_the_present_one(server):
    server.scripts = {OWID: [answer(status=404)], FORMER: [answer(OLD_LAYOUT)]}
    assert list(read_published("owid", "Ecuador").count) == [7]
    server.scripts[OWID] = [answer(GOOD), answer(status=404)]
    download("owid", refresh=True)
    with pytest.raises(EpibayesError, match="is kept"):
        download("owid", refresh=True)
    assert list(read_published("owid", "Ecuador").count) == [4, 2]


def test_an_address_may_serve_the_former_layout(server):
    server.scripts["mine.csv"] = [answer(OLD_LAYOUT)]
    download("owid", url=f"{server.url}/mine.csv")
    assert list(read_published("owid", "ecuador").count) == [7]


def test_two_at_once_fetch_once(server):
    server.scripts[OWID] = [answer(GOOD, delay=0.2)]
    with ThreadPoolExecutor() as pool:
        assert {path.read_bytes() for path in pool.map(download, ["owid"] * 2)} == {GOOD}
    assert server.asked == [OWID]


def test_a_damaged_copy_and_leftovers_are_replaced():
    path = download("owid")
    path.write_bytes(b"\0" * 50)
    (leftover := path.with_name(".killed.part")).touch()
    assert download("owid").read_bytes() == GOOD and not leftover.exists()


def test_url_replaces_the_copy_and_a_missing_companion_is_a_warning(server):
    download("jhu")
    server.scripts = {"new.csv": [answer(f"{JHU},India,1,1,0,5,6\n".encode())]}
    server.scripts[LOOKUP] = [answer(status=404)]
    result = CliRunner().invoke(command, ["jhu", "--url", f"{server.url}/beside/new.csv"])
    assert result.exit_code == 0 and f"/beside/{LOOKUP}: the server answers" in result.stderr
    assert list(read_published("jhu", "India").count) == [5, 1]


def test_bad_settings_are_explained(tmp_path, monkeypatch):
    with pytest.raises(EpibayesError, match="must begin with http"):
        download("owid", url=(tmp_path / "file").as_uri())
    (tmp_path / "file").touch()
    monkeypatch.setenv("EPIBAYES_CACHE", str(tmp_path / "file"))
    with pytest.raises(EpibayesError, match="Set EPIBAYES_CACHE"):
        download("owid")


@pytest.mark.parametrize(
    ("data", "options", "counts", "population"),
    [
        ("owid:ecuador", {}, [4, 2], 500),
        ("owid:Atlantis", {}, [1], None),
        ("rivm:Delft", {}, [7, 4, 5], 100),
        ("rivm:Amsterdam", {"sum": False, "where": {}}, [7, 44, 55], 820),
        ("rivm:Delft", {"count": "Deceased", "start": "2021-10-04"}, [1, np.nan], 100),
        ("jhu:India", {"cumulative": False, "count": None}, [3, 2], 900),
        ("jhu:India", {"count": "deaths"}, [1, 0], 900),
        ("jhu:United States", {}, [2, 1], 300),
        ("jhu:Canada", {}, [11, 8], 45),
        ("jhu:Canada", {"where": {"Province/State": ["Yukon"]}}, [1, 2], 5),
        ("jhu:Quebec", {}, [10, 5], 40),
        ("jhu:France", {}, [20, 30], 60),
        ("jhu:France", {"sum": True}, [21, 31], 63),
    ],
)
def test_a_place_name_is_enough(data, options, counts, population):
    cases = read_published(*data.split(":"), **options)
    np.testing.assert_array_equal(cases.count, counts)
    assert cases.population == population


def test_only_what_a_read_needs_is_fetched(server):
    start, population = np.datetime64("2021-10-04"), np.float64(50)
    assert read_published("rivm", "Delft", start=start, population=population).population == 50
    assert len(server.asked) == 1


def test_a_read_goes_on_without_a_population(server):
    server.scripts[LOOKUP] = [answer(status=500)]
    cases = read_published("jhu", "India")
    assert cases.population is None and "population=" in cases.notes[-1]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("rivm:Delfft", {}, "Did you mean 'Delft'"),
        ("owid:Equador", {}, "Did you mean 'Ecuador'"),
        ("jhu:Qebec", {}, "Did you mean 'Quebec'"),
        ("jhuu:India", {}, "Did you mean 'jhu'"),
        ("jhu:India", {"count": "death"}, "Did you mean 'deaths'"),
        ("jhu: ", {}, "needs a place"),
        ("jhu:India", {"start": "2030-01-01"}, "jhu:India has no period"),
    ],
)
def test_mistakes_are_explained(data, options, message):
    with pytest.raises(EpibayesError, match=message):
        read_published(*data.split(":"), **options)


@pytest.mark.slow
def test_help_imports_no_numerical_library():
    code = (
        "import sys; from epibayes.cli.commands.download import download;"
        "download(['--help'], standalone_mode=False); assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
