"""Loopback servers that stand in for VizieR and its mirrors."""

import socket

import pytest
from vizier_server import Vizier, grid, table

from iono_casa.downloads import client
from iono_casa.surveys import mirrors


@pytest.fixture
def server(monkeypatch):
    """The only server that the test knows of. It holds a part of NVSS."""
    client._why_unreachable.cache_clear()  # an earlier test's dead port may be in use again
    running = Vizier()
    nvss = {"S1.4": ("mJy", 250.0), "e_DEJ2000": ("arcsec", 0.6), "MajAxis": ("arcsec", 20.0)}
    running.tables["VIII/65/nvss"] = table(grid(-40, 10), **nvss, l_MajAxis=("", ["<", ""]))
    monkeypatch.delenv("IONO_CASA_OFFLINE")
    monkeypatch.setenv("IONO_CASA_VIZIER", running.url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(mirrors, "RETRY_WAITS_S", (0, 0))
    look_up, strangers = socket.getaddrinfo, []

    def loopback_only(host, *arguments, **keywords):
        if host != "127.0.0.1":
            strangers.append(host)
            raise OSError("tests reach no network")
        return look_up(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    yield running
    running.close()
    assert strangers == []


@pytest.fixture
def spare(server, monkeypatch):
    """A second mirror of the same tables."""
    running = Vizier()
    running.tables = server.tables
    monkeypatch.setenv("IONO_CASA_VIZIER", f"{server.url},{running.url}")
    yield running
    running.close()


@pytest.fixture
def dead():
    """The address of a port of our own on which nothing listens."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{closed.getsockname()[1]}"
