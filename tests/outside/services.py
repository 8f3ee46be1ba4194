"""Azurite and moto on loopback, with keys of their own."""

import base64
import contextlib
import os
import socket
import subprocess
import sys
import threading

import boto3
from azure.storage.blob import BlobServiceClient
from conftest import until

SECRET = base64.b64encode(b"a key that only these tests know").decode()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Azure:
    root = "az://survey"

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        endpoint = f"http://127.0.0.1:{self.port}/tests"
        self.connection = f"DefaultEndpointsProtocol=http;AccountName=tests;AccountKey={SECRET};BlobEndpoint={endpoint}"
        self.variables = {"AZURE_STORAGE_CONNECTION_STRING": self.connection}
        self.start()
        self.container = BlobServiceClient.from_connection_string(self.connection).create_container("survey")

    def start(self):
        words = ["--blobHost", "127.0.0.1", "--blobPort", str(self.port), "--location", str(self.folder), "--silent"]
        words += ["--skipApiVersionCheck", "--disableTelemetry"]
        accounts = {**os.environ, "AZURITE_ACCOUNTS": f"tests:{SECRET}"}
        self.process = subprocess.Popen([os.environ["AZURITE"], *words], env=accounts, stdout=subprocess.DEVNULL)
        until(lambda: listens(self.port))

    def stop(self):
        self.process.terminate()
        self.process.wait()

    close = stop

    def put(self, name, data):
        self.container.upload_blob(name, data, overwrite=True)

    def get(self, name):
        return self.container.download_blob(name).readall()

    def names(self, prefix):
        return list(self.container.list_blob_names(name_starts_with=prefix))


class Amazon:
    """moto forgets everything when it ends, so to stop it is to cut every connection to it."""

    root = "s3://survey"

    def __init__(self, _folder):
        self.port, self.inner = free_port(), free_port()
        words = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(self.inner)]
        self.process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until(lambda: listens(self.inner))
        self.variables = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}", "AWS_REGION": "us-east-1"}
        self.variables |= {"AWS_ACCESS_KEY_ID": "tests", "AWS_SECRET_ACCESS_KEY": SECRET}
        keys = {"aws_access_key_id": "tests", "aws_secret_access_key": SECRET, "region_name": "us-east-1"}
        self.client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{self.inner}", **keys)
        self.client.create_bucket(Bucket="survey")
        self.start()

    def start(self):
        self.sockets = [socket.create_server(("127.0.0.1", self.port))]
        threading.Thread(target=self.relay, args=(self.sockets,), daemon=True).start()

    def relay(self, sockets):
        def copy(source, target):
            with contextlib.suppress(OSError):
                while data := source.recv(1 << 16):
                    target.sendall(data)
                target.shutdown(socket.SHUT_WR)

        def serve(near):
            with near, socket.create_connection(("127.0.0.1", self.inner)) as far:
                threading.Thread(target=copy, args=(near, far), daemon=True).start()
                copy(far, near)

        with contextlib.suppress(OSError):
            while True:
                sockets.append(sockets[0].accept()[0])
                threading.Thread(target=serve, args=(sockets[-1],), daemon=True).start()

    def stop(self):
        for each in self.sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self.sockets[0].close()

    def close(self):
        self.stop()
        self.process.kill()
        self.process.wait()

    def put(self, name, data):
        self.client.put_object(Bucket="survey", Key=name, Body=data)

    def get(self, name):
        return self.client.get_object(Bucket="survey", Key=name)["Body"].read()

    def names(self, prefix):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket="survey", Prefix=prefix)
        return [found["Key"] for page in pages for found in page.get("Contents", [])]
