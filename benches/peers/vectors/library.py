"""faiss's HNSW on one thread, as `subject.rs` drives it.

A request is a line and then little-endian floats: `add COUNT`, or `search COUNT K EF`.
The reply is a line with the CPU-seconds that faiss took, and any ids that it found.
"""

import sys
import time

import faiss
import numpy


def main() -> None:
    dimensions, m, ef_construction = map(int, sys.argv[1:])
    faiss.omp_set_num_threads(1)
    index = faiss.IndexHNSWFlat(dimensions, m, faiss.METRIC_INNER_PRODUCT)
    index.hnsw.efConstruction = ef_construction
    print(0, flush=True)
    while words := sys.stdin.buffer.readline().split():
        blob = sys.stdin.buffer.read(4 * dimensions * int(words[1]))
        vectors = numpy.frombuffer(blob, dtype="<f4").reshape(-1, dimensions)
        start = time.process_time()
        if words[0] == b"add":
            index.add(vectors)
            print(time.process_time() - start, flush=True)
        else:
            index.hnsw.efSearch = int(words[3])
            _, ids = index.search(vectors, int(words[2]))
            print(time.process_time() - start, *ids.flat, flush=True)


main()
