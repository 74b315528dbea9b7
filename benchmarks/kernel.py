"""Decoding and recoding 16 blocks of 16 KiB with each kernel, beside galois and gf-complete.

Run: python -m benchmarks.kernel    (gf-complete needs gcc and Debian's libgf-complete-dev)

boxnet is timed through its public calls, with tables, inversion and allocation included. Its peers
are timed on the bare matrix product, with their inputs ready. Exits with 1 if a target is missed.
"""

import ctypes
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import cycle
from pathlib import Path
from random import Random

from boxnet.coding import Decoder, encode_stripes, load_codec, recode
from boxnet.coding.stripes import CACHED_STRIPE_SETS
from boxnet.errors import BoxnetError

BLOCKS = 16
BLOCK_BYTES = 16 * 1024
OUTPUT_BLOCKS = {"decode": BLOCKS, "recode 16": BLOCKS, "recode 1": 1}
ROUNDS = 9
ROUND_SECONDS = 0.05
AVX2_TIMES_GALOIS = 60
GFNI_TIMES_GALOIS = 200  # for the GFNI kernel that this processor uses
TIMES_GF_COMPLETE = 3


def boxnet_jobs(codec, source, blocks):
    random = Random(1)
    # The worst case: no source stripe, and a set of stripes whose inverse is not cached.
    stripe_sets = cycle(
        [random.sample(range(BLOCKS, len(blocks)), BLOCKS) for _ in range(4 * CACHED_STRIPE_SETS)]
    )
    held = {stripe: blocks[stripe] for stripe in next(stripe_sets)}

    def decode():
        decoder = Decoder(BLOCKS)
        for stripe in next(stripe_sets):
            decoder.add_stripe(stripe, blocks[stripe])
        return decoder.solve(codec)

    assert decode() == source
    mix = partial(recode, codec, held, BLOCKS, random)
    return {"decode": decode, "recode 16": partial(mix, BLOCKS), "recode 1": partial(mix, 1)}


def galois_jobs():
    import galois

    field = galois.GF(2**16)
    symbols = field.Random((BLOCKS, BLOCK_BYTES // 2), seed=1)
    return {
        job: partial(field.Random((rows, BLOCKS), low=1, seed=2).__matmul__, symbols)
        for job, rows in OUTPUT_BLOCKS.items()
    }


def gf_complete_jobs(library_path, alternate_map):
    driver = Path(__file__).with_name("support") / "gf_complete.c"
    command = ["cc", "-O2", "-shared", "-fPIC", driver, "-lgf_complete", "-o", library_path]
    subprocess.run(command, check=True, capture_output=True)
    library = ctypes.CDLL(library_path)
    assert library.choose_method(alternate_map)
    random = Random(1)
    matrix = random.randbytes(2 * BLOCKS * BLOCKS)
    blocks, outputs = (
        ctypes.create_string_buffer(random.randbytes(BLOCKS * BLOCK_BYTES)) for _ in range(2)
    )
    return {
        job: partial(library.combine, matrix, rows, BLOCKS, blocks, outputs, BLOCK_BYTES)
        for job, rows in OUTPUT_BLOCKS.items()
    }


def calls_per_cpu_second(work):
    work()
    calls, batch, start = 0, 1, time.process_time()
    while (seconds := time.process_time() - start) < ROUND_SECONDS:
        for _ in range(batch):
            work()
        calls += batch
        batch *= 2
    return calls / seconds


def output_rates(contenders, job):
    """Median bytes of output per CPU second. Taking turns spreads other load over all alike."""
    rounds = [
        {name: calls_per_cpu_second(jobs[job]) for name, jobs in contenders.items()}
        for _ in range(ROUNDS)
    ]
    output_bytes = OUTPUT_BLOCKS[job] * BLOCK_BYTES
    return {
        name: output_bytes * statistics.median(rates[name] for rates in rounds)
        for name in contenders
    }


def report(job, rates, best_kernel):
    """Print one table, and return whether it meets every target."""
    peer = max((rate for name, rate in rates.items() if name.startswith("gf-")), default=None)
    print(f"\n{job:<20}{'MB/s out':>10}{'GB/s summed':>13}{'x galois':>10}{'x gf-complete':>15}")
    all_met = True
    for name, rate in rates.items():
        times_galois = rate / rates["galois"]
        targets = {}
        if name == "avx2":
            targets[f"{AVX2_TIMES_GALOIS} x galois"] = times_galois >= AVX2_TIMES_GALOIS
        if name == best_kernel and name.startswith("gfni"):
            targets[f"{GFNI_TIMES_GALOIS} x galois"] = times_galois >= GFNI_TIMES_GALOIS
        if name == best_kernel and peer:
            targets[f"{TIMES_GF_COMPLETE} x gf-complete"] = rate / peer >= TIMES_GF_COMPLETE
        all_met &= all(targets.values())
        verdicts = ", ".join(f"{'meets' if met else 'MISSES'} {it}" for it, met in targets.items())
        times_peer = f"{rate / peer:.2f}" if peer else "-"
        print(
            f"{name:<20}{rate / 1e6:>10,.0f}{BLOCKS * rate / 1e9:>13.1f}"
            f"{times_galois:>10.1f}{times_peer:>15}  {verdicts}".rstrip()
        )
    return all_met


def main():
    os.environ["NUMBA_NUM_THREADS"] = "1"  # idle threads that spin would be charged to galois
    try:
        best = load_codec("native")
    except BoxnetError as error:
        sys.exit(str(error))
    from boxnet.coding.native import NativeCodec, kernels

    source = [Random(block).randbytes(BLOCK_BYTES) for block in range(BLOCKS)]
    blocks = encode_stripes(best, source, range(64))
    contenders = {name: boxnet_jobs(NativeCodec(name), source, blocks) for name in kernels()}
    contenders["--codec galois"] = boxnet_jobs(load_codec("galois"), source, blocks)
    contenders["galois"] = galois_jobs()
    with tempfile.TemporaryDirectory() as folder:
        try:
            contenders["gf-complete"] = gf_complete_jobs(f"{folder}/default.so", False)
            contenders["gf-complete ALTMAP"] = gf_complete_jobs(f"{folder}/altmap.so", True)
        except (OSError, subprocess.CalledProcessError):
            print("gf-complete is left out. To add it: apt install gcc libgf-complete-dev")
    met = [report(job, output_rates(contenders, job), best.kernel) for job in OUTPUT_BLOCKS]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
