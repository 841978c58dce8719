"""`flexsum serve` as a process of its own, on loopback."""

import base64
import http.client
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import pandas as pd
import psutil

from tests.cli.support import DEPOT, PRICES


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        assert self.status == 200, self.body
        return json.loads(self.body.splitlines()[-1])

    def problem(self, status):
        """Its detail, once it is seen to be an RFC 9457 problem with that status."""
        content = json.loads(self.body)
        assert (self.status, content["status"]) == (status, status), content
        assert self.headers["Content-Type"] == "application/problem+json" and content["title"]
        assert status != 503 or int(self.headers["Retry-After"]) > 0
        return content["detail"]


class Service:
    def __init__(self, *options, port=0, token=""):
        self.scratch = tempfile.TemporaryDirectory()
        env = os.environ | {"FLEXSUM_TOKEN": token, "TMPDIR": self.scratch.name}
        command = [
            sys.executable,
            "-m",
            "flexsum",
            "serve",
            "--port",
            port,
            "--workers",
            1,
            *options,
        ]
        self.process = subprocess.Popen(
            [*map(str, command)], stderr=subprocess.PIPE, text=True, env=env
        )
        line = self.process.stderr.readline()
        self.port = int(re.search(r"127\.0\.0\.1:(\d+)", line)[1])
        self.url = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        self.wait_until(lambda: self.ask("GET", "/healthz").status == 200)
        return self

    def __exit__(self, *_):
        self.kill()
        self.scratch.cleanup()

    def kill(self):
        with suppress(psutil.NoSuchProcess):
            for process in (self.process, *self.workers):
                process.kill()
        self.process.communicate() if self.process.returncode is None else None

    def wait_until(self, condition):
        while not condition():
            assert self.process.poll() is None, self.process.stderr.read()
            time.sleep(0.05)

    @property
    def workers(self):
        return psutil.Process(self.process.pid).children()

    def ask(self, method, path, body=None, **headers):
        link = http.client.HTTPConnection("127.0.0.1", self.port, timeout=280)
        try:
            link.request(
                method, path, body, {key.replace("_", "-"): own for key, own in headers.items()}
            )
            response = link.getresponse()
            return Reply(response.status, response.headers, response.read())
        finally:
            link.close()

    def post(self, route, content, **headers):
        body = content if isinstance(content, bytes) else json.dumps(content).encode()
        return self.ask("POST", f"/v1/{route}", body, Content_Type="application/json", **headers)


def rows(table):
    return json.loads(table.to_json(orient="records", date_format="iso"))


def depot(**more):
    prices = pd.read_csv(PRICES).set_axis(["time", "price_per_kwh"], axis=1)
    return {"devices": rows(pd.read_csv(DEPOT)), "prices": rows(prices), **more}


def upload(name, content, **reading):
    return {"name": name, "content": base64.b64encode(content).decode(), "reading": reading}
