"""A store in a bucket, against a moto server on loopback."""

import os
import threading
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import boto3
import botocore.exceptions
import fsspec
import pytest
import s3fs
import xarray as xr
from conftest import assert_same_results, run
from moto.server import ThreadedMotoServer

from arrayrqmc.store import StoreError, lock, remote
from arrayrqmc.store.location import Location
from arrayrqmc.store.writer import Writer
from arrayrqmc.sweeps import open_results

SWEEP = {"problem": "mean", "model": "geo-queue", "k": 4, "replications": 4}


@pytest.fixture(scope="module")
def address():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def bucket(address, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test", "DEFAULT_REGION": "us-east-1"}
    for name, value in (settings | {"ENDPOINT_URL": address, "EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": address})
    boto3.client("s3", endpoint_url=address).create_bucket(Bucket="results")
    return "s3://results"


@pytest.mark.study
def test_a_store_in_a_bucket_grows_locks_and_opens(bucket):
    url, grown = f"{bucket}/queue.zarr", SWEEP | {"k": [4, 5], "replications": 6}
    run(SWEEP, f"simplecache::{url}")
    run(grown, f"simplecache::{url}")
    assert_same_results(open_results(url), run(grown))
    assert xr.open_zarr(url).completed.min() == 6
    with Writer(url).locked(), pytest.raises(StoreError, match="Another run"):
        run(grown, url)
    assert run(SWEEP | {"seed": 9}, url, overwrite=True).sizes["k"] == 1
    with pytest.raises(StoreError, match="not an arrayrqmc store"):
        run(SWEEP, bucket, overwrite=True)
    with pytest.raises(StoreError, match="Cannot write to s3://absent"):
        run(SWEEP, "s3://absent/queue.zarr")


def keys(prefix):
    found = boto3.client("s3").list_objects_v2(Bucket="results", Prefix=prefix)
    return {entry["Key"]: entry["ETag"] for entry in found.get("Contents", [])}


@pytest.mark.parametrize("pattern", ["run[1]", "run*", "run?"])
@pytest.mark.study
def test_a_name_is_never_taken_for_a_pattern(bucket, pattern):
    neighbour, store = Location(f"{bucket}/run1.zarr"), Writer(f"{bucket}/{pattern}.zarr")
    neighbour.write_all({"zarr.json": b"{}", "estimate/c/0": b"1", "lease/1": b"{}"})
    before = keys("run1.zarr")
    with store.locked():
        store.begin({}, {})
        store.location.write_all({"estimate/c/0": b"2"})
        store.clear({})
        store.begin({}, {})
    assert keys("run1.zarr") == before
    assert set(keys(pattern)) == {f"{pattern}.zarr/zarr.json", f"{pattern}.zarr/replications/zarr.json"}


@pytest.mark.parametrize("conditional", [True, False], ids=["conditional writes", "a server without them"])
def test_a_slow_write_does_not_let_two_take_the_lease(bucket, monkeypatch, conditional):
    slow, quick = (Location(f"{bucket}/race-{conditional}.zarr") for _ in range(2))
    if not conditional:
        for location in (slow, quick):
            monkeypatch.setattr(location.files, "create", location.files._put)
    create, has_looked, is_taken, wrote = slow.files.create, threading.Event(), threading.Event(), []

    def slow_create(*arguments):
        has_looked.set()
        is_taken.wait(30)
        create(*arguments)

    def write(location):
        location.write("mark", {})
        wrote.append(location)

    def late():
        with suppress(StoreError), lock.exclusive(slow):
            write(slow)

    monkeypatch.setattr(slow.files, "create", slow_create)
    (other := threading.Thread(target=late)).start()
    has_looked.wait(30)
    with suppress(StoreError), lock.exclusive(quick):
        is_taken.set()
        other.join()
        write(quick)
    assert wrote == ([quick] if conditional else [slow])


def test_a_writer_that_wakes_up_leaves_its_successor_alone(bucket, monkeypatch):
    sleeper, successor = Location(f"{bucket}/sleep.zarr"), Location(f"{bucket}/sleep.zarr")
    later = time.time() + 100
    with ExitStack() as asleep:
        asleep.enter_context(lock.exclusive(sleeper))
        monkeypatch.setattr(lock, "time", SimpleNamespace(time=lambda: later))
        with lock.exclusive(successor):
            before = keys("sleep.zarr")
            with pytest.raises(StoreError, match="Another run has taken over"):
                sleeper.write("zarr.json", {})
            asleep.close()
            assert keys("sleep.zarr") == before
            successor.write("zarr.json", {})


def troubled(location, monkeypatch, code, times):
    """Have the server turn down the next so many writes with that code."""
    answer = botocore.exceptions.ClientError({"Error": {"Code": code, "Message": code}}, "PutObject")
    errors, put = [s3fs.errors.translate_boto_error(answer)] * times, location.files._put

    def refusing(*arguments, **how):
        if errors:
            raise errors.pop()
        put(*arguments, **how)

    monkeypatch.setattr(location.files, "_put", refusing)
    monkeypatch.setattr(remote, "_PAUSES", (0.0, 0.0, 0.0))


@pytest.mark.parametrize("code", ["ServiceUnavailable", "SlowDown", "ConditionalRequestConflict", "InternalError"])
def test_trouble_at_the_server_is_tried_again_and_never_taken_for_a_rival(bucket, monkeypatch, code):
    location = Location(f"{bucket}/{code}.zarr")
    troubled(location, monkeypatch, code, times=4)
    with pytest.raises(StoreError, match=f"{code}.*The server is busy"), lock.exclusive(location):
        pass
    troubled(location, monkeypatch, code, times=2)
    with lock.exclusive(location):
        troubled(location, monkeypatch, code, times=4)
        lease = location.guard.__self__
        with pytest.raises(StoreError, match="The server is busy"):
            lease.renew()
        lease.renew()
        location.write("mark", {"held": True})
    assert location.read("mark") == {"held": True}
