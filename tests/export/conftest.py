import os
import re
import shutil
import signal
import socket
import subprocess
import time

import psutil
import pytest

from cachenet.operations.export.nginx import ORIGIN_PORT

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")


class Server:
    """One nginx on a loopback port, with its own configuration."""

    def __init__(self, config, port):
        self.port, self.errors = port, config.with_name(f"errors-{port}")
        settings = "daemon off;" + " user root;" * (os.geteuid() == 0)  # or its workers could not enter the folder
        with self.errors.open("w") as errors:
            command = [NGINX, "-p", ".", "-c", config.name, "-e", "stderr", "-g", settings]
            self.process = subprocess.Popen(command, cwd=config.parent, stderr=errors)

    def workers(self):
        assert self.process.poll() is None, self.errors.read_text()
        found = set()
        for child in psutil.Process(self.process.pid).children():
            try:
                found |= {child.pid} if "worker process" in " ".join(child.cmdline()) else set()
            except psutil.NoSuchProcess:
                continue
        return found

    def wait_for_workers_other_than(self, old):
        deadline = time.monotonic() + 120
        while not (now := self.workers()) or now & old:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def reload(self):
        old = self.workers()
        self.process.send_signal(signal.SIGHUP)
        self.wait_for_workers_other_than(old)

    def get(self, target, host="example.org", headers=""):
        """The body of the response. The target goes out byte for byte."""
        with socket.create_connection(("127.0.0.1", self.port), timeout=60) as connection:
            connection.sendall(f"GET {target} HTTP/1.0\r\nHost: {host}\r\n{headers}\r\n".encode())
            head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
        assert head.split()[1] in (b"200", b"206"), head
        return body.decode()

    def stop(self):
        self.process.terminate()
        self.process.wait()


class Servers:
    def __init__(self):
        self.running, self.reserved = [], {}

    def free_port(self):
        holder = socket.create_server(("127.0.0.1", 0))
        self.reserved[port := holder.getsockname()[1]] = holder
        return port

    def start(self, config, port):
        self.reserved.pop(port).close()
        self.running.append(server := Server(config, port))
        server.wait_for_workers_other_than(set())
        return server

    def examples(self, folder, nodes, origin):
        """Each node's example server, changed only in its ports."""
        ports = {node: self.free_port() for node in nodes}
        free = dict(enumerate([origin.port, *ports.values()], ORIGIN_PORT))
        for node in nodes:
            example = (folder / f"{node}.example").read_text()
            mine = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda old: str(free[int(old[0])]), example)
            (folder / f"{node}.mine").write_text(mine)
        return {node: self.start(folder / f"{node}.mine", port) for node, port in ports.items()}

    def answering(self, folder, location, http=""):
        """A server of our own, which is not the example."""
        port = self.free_port()
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temporary = "".join(f"{kind}_temp_path temp-{port};" for kind in kinds)
        (config := folder / f"server-{port}").write_text(
            f"pid pid-{port}; error_log stderr warn; events {{}} http {{ access_log off; {temporary} {http}"
            f"server {{ listen 127.0.0.1:{port}; location / {{ {location} }} }} }}",
            encoding="utf-8",
        )
        return self.start(config, port)


@pytest.fixture
def nginx():
    if NGINX is None:
        pytest.skip("needs nginx")
    servers = Servers()
    yield servers
    for server in servers.running:
        server.stop()
    for holder in servers.reserved.values():
        holder.close()
