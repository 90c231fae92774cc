"""Answers each line of JSON with PyECLib's CPU seconds per call for that job."""

import json
import os
import sys
import time

from pyeclib.ec_iface import ECDriver

for line in sys.stdin:
    job = json.loads(line)
    checksum = "inline_crc32" if job["checksum"] else "none"
    driver = ECDriver(ec_type=job["type"], k=job["k"], m=job["m"], chksum_type=checksum)
    segment = os.urandom(job["bytes"])
    left = driver.encode(segment)[job["lost"] :]
    work = {
        "encode": lambda: driver.encode(segment),
        "decode": lambda: driver.decode(left, force_metadata_checks=job["checksum"]),
    }[job["operation"]]
    work()
    calls, start = 0, time.process_time()
    while time.process_time() - start < job["seconds"]:
        for _ in range(8):
            work()
        calls += 8
    print((time.process_time() - start) / calls, flush=True)
