"""smart_open at the S3 work of store-works.js: smart.py WORK INPUT WARM_UP COUNT"""

import json
import os
import shutil
import sys
import time

import boto3
import smart_open

client = boto3.client("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
PIECE = 1024 * 1024


def open_object(name, mode):
    return smart_open.open(f"s3://bucket/{name}", mode, transport_params={"client": client})


def down(name):
    size = total = 0
    with open_object(name, "rb") as source:
        while chunk := source.read(PIECE):
            total += sum(chunk[-size % 4096 :: 4096])
            size += len(chunk)
    return f"{size} {total}"


def up(name):
    with open(f"{os.environ['FOLDER']}/{name}", "rb") as source, open_object("uploaded", "wb") as target:
        shutil.copyfileobj(source, target, PIECE)


work = {"s3Down": down, "s3Up": up}[sys.argv[1]]
work(sys.argv[3])
started = time.perf_counter()
result = work(sys.argv[2])
elapsed = (time.perf_counter() - started) * 1000
result = result or str(client.head_object(Bucket="bucket", Key="uploaded")["ContentLength"])
print(json.dumps({"time": elapsed, "result": result}))
