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
            if name not in served.files:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", str(len(served.files[name])))
            self.end_headers()
            self.wfile.write(served.files[name][: 9 if name == served.drop else None])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.files, served.asked, served.drop = dict(FILES), [], None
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
