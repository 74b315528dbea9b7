/* x86-64. Only functions marked with a target use its instructions, so one build runs anywhere. */
#include "kernel.h"

#ifdef HAVE_X86_KERNELS
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define GFNI256 __attribute__((target("avx2,gfni")))
#define GFNI512 __attribute__((target("avx512f,avx512bw,gfni")))

/* Makes the compiler hold a value in a register at this point. */
#define PIN(vector) __asm__("" : "+v"(vector))

INLINE AVX2 __m256i load256(const uint8_t *from) {
    return _mm256_loadu_si256((const void *)from);
}

INLINE AVX2 void store256(uint8_t *to, __m256i low, __m256i high) {
    _mm256_storeu_si256((void *)to, low);
    _mm256_storeu_si256((void *)(to + HIGH), high);
}

/* AVX2: each nibble of 32 symbols is looked up in a register. */

INLINE AVX2 __m256i look_up(const uint8_t table[16], __m256i nibbles) {
    __m256i both_lanes = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table));
    return _mm256_shuffle_epi8(both_lanes, nibbles);
}

INLINE AVX2 void avx2_rows(struct pass pass, size_t rows) {
    const struct nibble_table *tables = pass.tables;
    const __m256i mask = _mm256_set1_epi8(15);
    for (size_t chunk = pass.start; chunk < pass.end; chunk += CHUNK_BYTES)
        for (size_t at = chunk; at < chunk + HIGH; at += 32) {
            __m256i low_sums[PASS_ROWS] = {0}, high_sums[PASS_ROWS] = {0};
            for (size_t block = 0; block < pass.block_count; block++) {
                __m256i low = load256(pass.blocks[block] + at);
                __m256i high = load256(pass.blocks[block] + at + HIGH);
                __m256i nibbles[4] = {low & mask, _mm256_srli_epi16(low, 4) & mask,
                                      high & mask, _mm256_srli_epi16(high, 4) & mask};
                UNROLL for (size_t row = 0; row < rows; row++) {
                    const struct nibble_table *table = &tables[row * pass.block_count + block];
                    UNROLL for (int nibble = 0; nibble < 4; nibble++) {
                        low_sums[row] ^= look_up(table->low[nibble], nibbles[nibble]);
                        high_sums[row] ^= look_up(table->high[nibble], nibbles[nibble]);
                        /* Reordered, these sums need more than the 16 registers. */
                        PIN(low_sums[row]);
                        PIN(high_sums[row]);
                    }
                }
            }
            UNROLL for (size_t row = 0; row < rows; row++)
                store256(pass.outputs[row] + at, low_sums[row], high_sums[row]);
        }
}

/* GFNI: multiplying by a constant is a 16 x 16 bit matrix, applied as four 8 x 8 ones.
 * Matrices are pinned because some Clang releases misassemble a broadcast from memory here. */

INLINE GFNI256 __m256i apply256(uint64_t matrix, __m256i bytes) {
    __m256i every_lane = _mm256_set1_epi64x((long long)matrix);
    PIN(every_lane);
    return _mm256_gf2p8affine_epi64_epi8(bytes, every_lane, 0);
}

/* The offset of the low bytes of a run's n-th 32 symbols. */
INLINE size_t half_at(size_t half) { return half / 2 * CHUNK_BYTES + half % 2 * 32; }

INLINE GFNI256 void gfni256_halves(struct pass pass, size_t rows, size_t start, size_t halves) {
    const struct bit_matrices *tables = pass.tables;
    __m256i low_sums[PASS_ROWS][4] = {0}, high_sums[PASS_ROWS][4] = {0};
    for (size_t block = 0; block < pass.block_count; block++)
        UNROLL for (size_t half = 0; half < halves; half++) {
            const uint8_t *from = pass.blocks[block] + start + half_at(half);
            __m256i low = load256(from), high = load256(from + HIGH);
            PIN(low);
            PIN(high);
            UNROLL for (size_t row = 0; row < rows; row++) {
                const uint64_t(*part)[2] = tables[row * pass.block_count + block].part;
                low_sums[row][half] ^= apply256(part[0][0], low) ^ apply256(part[0][1], high);
                high_sums[row][half] ^= apply256(part[1][0], low) ^ apply256(part[1][1], high);
            }
        }
    UNROLL for (size_t row = 0; row < rows; row++)
        UNROLL for (size_t half = 0; half < halves; half++)
            store256(pass.outputs[row] + start + half_at(half), low_sums[row][half],
                     high_sums[row][half]);
}

INLINE GFNI256 void gfni256_rows(struct pass pass, size_t rows) {
    size_t at = pass.start;
    /* A single row leaves registers for two chunks at once, which share each load of a matrix. */
    for (; rows == 1 && pass.end - at >= 2 * CHUNK_BYTES; at += 2 * CHUNK_BYTES)
        gfni256_halves(pass, rows, at, 4);
    for (; at < pass.end; at += CHUNK_BYTES)
        for (size_t half = 0; half < 2; half++)
            gfni256_halves(pass, rows, at + half_at(half), 1);
}

INLINE GFNI512 __m512i apply512(uint64_t matrix, __m512i bytes) {
    __m512i every_lane = _mm512_set1_epi64((long long)matrix);
    PIN(every_lane);
    return _mm512_gf2p8affine_epi64_epi8(bytes, every_lane, 0);
}

INLINE GFNI512 __m512i add512(__m512i sum, const uint64_t part[2], __m512i low, __m512i high) {
    enum { XOR_OF_THREE = 0x96 };
    return _mm512_ternarylogic_epi64(sum, apply512(part[0], low), apply512(part[1], high),
                                     XOR_OF_THREE);
}

INLINE GFNI512 void gfni512_chunks(struct pass pass, size_t rows, size_t start, size_t chunks) {
    const struct bit_matrices *tables = pass.tables;
    __m512i low_sums[PASS_ROWS][4] = {0}, high_sums[PASS_ROWS][4] = {0};
    for (size_t block = 0; block < pass.block_count; block++)
        UNROLL for (size_t chunk = 0; chunk < chunks; chunk++) {
            const uint8_t *from = pass.blocks[block] + start + chunk * CHUNK_BYTES;
            __m512i low = _mm512_loadu_si512(from), high = _mm512_loadu_si512(from + HIGH);
            PIN(low);
            PIN(high);
            UNROLL for (size_t row = 0; row < rows; row++) {
                const uint64_t(*part)[2] = tables[row * pass.block_count + block].part;
                low_sums[row][chunk] = add512(low_sums[row][chunk], part[0], low, high);
                high_sums[row][chunk] = add512(high_sums[row][chunk], part[1], low, high);
            }
        }
    UNROLL for (size_t row = 0; row < rows; row++)
        UNROLL for (size_t chunk = 0; chunk < chunks; chunk++) {
            uint8_t *to = pass.outputs[row] + start + chunk * CHUNK_BYTES;
            _mm512_storeu_si512(to, low_sums[row][chunk]);
            _mm512_storeu_si512(to + HIGH, high_sums[row][chunk]);
        }
}

enum { SWEEP_BLOCKS = 4 }; /* their 16 matrices stay in registers */

/* Sweeps `count` blocks from end to end, and adds them to the one output row. */
INLINE GFNI512 void gfni512_sweep(struct pass pass, size_t first, size_t count) {
    struct bit_matrices tables[SWEEP_BLOCKS]; /* copies, which stores to the output cannot change */
    const uint8_t *blocks[SWEEP_BLOCKS];
    uint8_t *output = pass.outputs[0];
    UNROLL for (size_t block = 0; block < count; block++) {
        tables[block] = ((const struct bit_matrices *)pass.tables)[first + block];
        blocks[block] = pass.blocks[first + block];
    }
    for (size_t at = pass.start; at < pass.end; at += CHUNK_BYTES) {
        __m512i low_sum = {0}, high_sum = {0};
        if (first) {
            low_sum = _mm512_loadu_si512(output + at);
            high_sum = _mm512_loadu_si512(output + at + HIGH);
        }
        UNROLL for (size_t block = 0; block < count; block++) {
            __m512i low = _mm512_loadu_si512(blocks[block] + at);
            __m512i high = _mm512_loadu_si512(blocks[block] + at + HIGH);
            PIN(low);
            PIN(high);
            low_sum = add512(low_sum, tables[block].part[0], low, high);
            high_sum = add512(high_sum, tables[block].part[1], low, high);
        }
        _mm512_storeu_si512(output + at, low_sum);
        _mm512_storeu_si512(output + at + HIGH, high_sum);
    }
}

/* One row uses each byte once, so it waits for the cache, which follows few streams best. */
INLINE GFNI512 void gfni512_row(struct pass pass) {
    size_t first = 0;
    for (; pass.block_count - first >= SWEEP_BLOCKS; first += SWEEP_BLOCKS)
        gfni512_sweep(pass, first, SWEEP_BLOCKS);
    for (; first < pass.block_count; first++)
        gfni512_sweep(pass, first, 1);
}

INLINE GFNI512 void gfni512_rows(struct pass pass, size_t rows) {
    if (rows == 1) {
        gfni512_row(pass);
        return;
    }
    /* As many chunks at once as the registers hold, to share each load of a matrix. */
    size_t chunks = rows == 2 ? 4 : 2, at = pass.start;
    for (; pass.end - at >= chunks * CHUNK_BYTES; at += chunks * CHUNK_BYTES)
        gfni512_chunks(pass, rows, at, chunks);
    for (; at < pass.end; at += CHUNK_BYTES)
        gfni512_chunks(pass, rows, at, 1);
}

static AVX2 void run_avx2(const struct pass *pass) { WITH_CONSTANT_ROWS(avx2_rows, pass) }
static GFNI256 void run_gfni256(const struct pass *pass) { WITH_CONSTANT_ROWS(gfni256_rows, pass) }
static GFNI512 void run_gfni512(const struct pass *pass) { WITH_CONSTANT_ROWS(gfni512_rows, pass) }

static bool has_avx2(void) { return __builtin_cpu_supports("avx2"); }
static bool has_gfni256(void) { return has_avx2() && __builtin_cpu_supports("gfni"); }
static bool has_gfni512(void) { return has_gfni256() && __builtin_cpu_supports("avx512bw"); }

const struct kernel avx2_kernel = {"avx2", NIBBLE_TABLE, has_avx2, run_avx2};
const struct kernel gfni256_kernel = {"gfni256", BIT_MATRICES, has_gfni256, run_gfni256};
const struct kernel gfni512_kernel = {"gfni512", BIT_MATRICES, has_gfni512, run_gfni512};
#endif
