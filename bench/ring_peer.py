"""Prints where Swift's Ring class puts partitions: ring_peer.py RING STRIDE. Each line is JSON."""
import json
import sys

from swift.common import utils
from swift.common.ring import Ring

utils.HASH_PATH_SUFFIX = b"unused"
ring = Ring(sys.argv[1])
for part in range(0, ring.partition_count, int(sys.argv[2])):
    lists = (ring.get_part_nodes(part), ring.get_more_nodes(part))
    print(json.dumps([part, *(["{ip}:{port}/{device}".format(**node) for node in nodes] for nodes in lists)]))
