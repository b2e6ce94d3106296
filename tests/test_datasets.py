"""The fetcher, against a server on the loopback interface."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from mne_trialvar import datasets

FILES = {"eeglab_data.set": b"header", "eeglab_data.fdt": b"samples"}


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Stands in for the data's host; has the served ``folder`` and the ``requests`` so far."""

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            self.server.requests.append(self.path)

        def log_error(self, *_):
            pass

    folder = tmp_path / "host"
    folder.mkdir()
    for name, content in FILES.items():
        (folder / name).write_bytes(content)
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as httpd:
        httpd.folder, httpd.requests = folder, []
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(datasets, "_EEGLAB_URL", f"http://127.0.0.1:{httpd.server_port}/")
        monkeypatch.setattr(datasets, "_EEGLAB_SHA256", hashes)
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()


def test_downloads_once(server, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_TRIALVAR_DATA", str(tmp_path / "data"))
    for _ in range(2):
        assert datasets.fetch_eeglab() == tmp_path / "data/eeglab/eeglab_data.set"
    assert {file.name: file.read_bytes() for file in (tmp_path / "data/eeglab").iterdir()} == FILES
    assert len(server.requests) == 2


def test_local_folder_needs_no_download(server, tmp_path):
    assert datasets.fetch_eeglab(server.folder).read_bytes() == b"header"
    with pytest.raises(FileNotFoundError, match="download=False"):
        datasets.fetch_eeglab(tmp_path / "empty", download=False)
    assert not server.requests


def test_another_file_of_that_name_is_not_replaced(server, tmp_path):
    (tmp_path / "eeglab_data.set").write_bytes(b"my own analysis")
    with pytest.raises(OSError, match="checksum differs"):
        datasets.fetch_eeglab(tmp_path)
    assert (tmp_path / "eeglab_data.set").read_bytes() == b"my own analysis"


@pytest.mark.parametrize("spoil", [lambda file: file.unlink(), lambda file: file.write_text("x")])
def test_failed_download_leaves_nothing(server, tmp_path, spoil):
    spoil(server.folder / "eeglab_data.set")
    with pytest.raises(OSError, match=r"Could not download .* Put a copy into"):
        datasets.fetch_eeglab(tmp_path / "cache")
    assert not list((tmp_path / "cache").glob("*"))


def test_checksums_are_those_of_the_recording(recordings):
    assert datasets.fetch_eeglab(download=False) == recordings / "eeglab/eeglab_data.set"
    assert datasets.fetch_n400(download=False) == recordings / "n400/subject04-epo.fif"
