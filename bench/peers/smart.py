"""The smart_open version of the S3 workloads in store-workloads.js. Usage: smart.py WORKLOAD INPUT WARM_UP COUNT"""

import json
import os
import shutil
import sys
import time

import boto3
import smart_open

client = boto3.client("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
CHUNK_SIZE = 1024 * 1024


def open_object(name, mode):
    return smart_open.open(f"s3://bucket/{name}", mode, transport_params={"client": client})


def download(name):
    size = total = 0
    with open_object(name, "rb") as source:
        while chunk := source.read(CHUNK_SIZE):
            total += sum(chunk[-size % 4096 :: 4096])
            size += len(chunk)
    return f"{size} {total}"


def upload(name):
    with open(f"{os.environ['DIRECTORY']}/{name}", "rb") as source, open_object("uploaded", "wb") as target:
        shutil.copyfileobj(source, target, CHUNK_SIZE)


workload = {"s3Down": download, "s3Up": upload}[sys.argv[1]]
workload(sys.argv[3])
started = time.perf_counter()
result = workload(sys.argv[2])
elapsed = (time.perf_counter() - started) * 1000
result = result or str(client.head_object(Bucket="bucket", Key="uploaded")["ContentLength"])
print(json.dumps({"time": elapsed, "result": result}))
