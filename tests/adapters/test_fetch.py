"""Fetching, from a server of the test's own on the loopback address."""

import hashlib
import socket
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import pytest

import pbhinfer as pbh
from pbhinfer.adapters import fetching

FILES = {"LICENSE": b"terms", "bounds/A.txt": b"1 1\n2 0.1\n", "bounds/B.txt": b"3 1\n4 0.1\n" * 50}


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append(name := self.path.lstrip("/"))
            if served.busy and name == "bounds/B.txt":
                self.send_response(429)
                self.send_header("Retry-After", served.busy.pop())
                return self.end_headers()
            if name not in served.files:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", str(len(served.files[name])))
            self.end_headers()
            self.wfile.write(served.files[name][: 9 if name == served.drop else None])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.files, served.asked, served.drop, served.busy = dict(FILES), [], None, []
        monkeypatch.setenv("PBHINFER_PBHBOUNDS_URL", f"http://127.0.0.1:{served.server_port}")
        Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


@pytest.fixture
def pinned(monkeypatch):
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
    monkeypatch.setattr(fetching, "registry", lambda: hashes)


def held():
    return {
        path.relative_to("here").as_posix(): path.read_bytes()
        for path in Path("here").rglob("*")
        if path.is_file()
    }


@pytest.mark.parametrize(
    ("fault", "words"), [("hash", "pinned hash"), ("drop", "could not be downloaded"), ("gone", "404")]
)
def test_a_bad_download_is_not_kept_and_the_same_command_goes_on(cli, server, pinned, fault, words):
    server.drop = "bounds/B.txt" if fault == "drop" else None
    server.files["bounds/B.txt"] += b"5 1\n" * (fault == "hash")
    if fault == "gone":
        del server.files["bounds/B.txt"]
    assert words in cli("fetch pbhbounds here", status=2).stderr
    assert set(held()) == {"LICENSE", "bounds/A.txt"}
    server.files, server.asked, server.drop = FILES, [], None
    files = cli("fetch pbhbounds here --json").data["files"]
    assert len(files) == 3 and files == [*map(str, pbh.fetch_pbhbounds("here"))]
    assert held() == FILES and server.asked == ["bounds/B.txt"]


def test_a_closed_port_is_a_clear_error(cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = cli(f"fetch pbhbounds here --base-url http://127.0.0.1:{closed.getsockname()[1]}", status=2)
    assert "could not be downloaded" in result.stderr and not held()


def test_an_edited_file_is_replaced_only_on_request(cli, server, pinned):
    cli("fetch pbhbounds here")
    Path("here/bounds/A.txt").write_text("mine")
    assert "--overwrite" in cli("fetch pbhbounds here", status=2).stderr
    assert held()["bounds/A.txt"] == b"mine"
    cli("fetch pbhbounds here --overwrite")
    assert held() == FILES


def test_the_pinned_hashes_are_those_of_the_real_files(outside, cli, server):
    server.files = {name: (outside / "pbhbounds" / name).read_bytes() for name in fetching.registry()}
    cli("fetch pbhbounds here")
    assert len(pbh.read_pbhbounds("here")) == 33


def test_a_busy_server_is_asked_again_when_it_says(cli, server, pinned, monkeypatch):
    import time

    monkeypatch.setattr(time, "sleep", (waits := []).append)
    server.busy = ["7", "3"]
    cli("fetch pbhbounds here")
    assert held() == FILES and [wait for wait in waits if wait > 1] == [3, 7]
    server.busy = ["86400"]
    assert "asks to wait" in cli("fetch pbhbounds there", status=2).stderr


@pytest.mark.cautions("is not applied")
def test_a_folder_that_was_left_unfinished_is_refused_until_it_is_whole(server, monkeypatch, tmp_path):
    server.files = {"bounds/HSC.txt": b"1 1\n2 0.1\n", "bounds/EROS.txt": b"1 1\n3 0.1\n"}
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in server.files.items()}
    monkeypatch.setattr(fetching, "registry", lambda: hashes)
    last = server.files.popitem()
    with pytest.raises(pbh.InputError, match="404"):
        pbh.fetch_pbhbounds(tmp_path)
    for folder in (tmp_path, tmp_path / "bounds"):
        with pytest.raises(pbh.InputError, match="did not finish"):
            pbh.read_pbhbounds(folder)
    server.files.update([last])
    pbh.fetch_pbhbounds(tmp_path)
    assert len(pbh.read_pbhbounds(tmp_path)) == 2


def test_so_is_one_that_an_earlier_release_left(tmp_path):
    for name in list(fetching.registry())[:40]:
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text("1 1\n2 0.1\n")
    with pytest.raises(pbh.InputError, match="did not finish"):
        pbh.read_pbhbounds(tmp_path)
