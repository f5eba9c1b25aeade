"""The Python version of the "lines" workload in workloads.js. Usage: python.py lines INPUT WARM_UP COUNT"""

import hashlib
import json
import os
import re
import sys
import time


def lines(path):
    digest = hashlib.sha1()
    count = 0
    with open(path, encoding="utf-8") as file:
        for line in file:
            count += 1
            if count % 1000 == 0:
                digest.update(line[:-1].encode())
    return f"{count} {digest.hexdigest()}"


def peak_memory():
    if not os.path.exists("/proc/self/status"):
        return 0
    with open("/proc/self/status") as status:
        return int(re.search(r"VmHWM:\s*(\d+)", status.read())[1]) * 1024


lines(sys.argv[3])
started = time.perf_counter()
result = lines(sys.argv[2])
print(json.dumps({"time": (time.perf_counter() - started) * 1000, "memory": peak_memory(), "result": result}))
