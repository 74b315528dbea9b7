/* Linear algebra over GF(2^16), polynomial 0x1002D. Nothing here knows of Python.
 *
 * Data is a run of chunks: the low bytes of 64 symbols, then their high bytes.
 * Coefficients are little-endian 16-bit integers. No pointer needs to be aligned. */
#ifndef BOXNET_GF16_H
#define BOXNET_GF16_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    CHUNK_BYTES = 128,
    CHUNK_SYMBOLS = 64,
    HIGH = 64, /* from a symbol's low byte to its high byte */
};

typedef uint8_t chunk_t[CHUNK_BYTES];
struct kernel;

/* Call once, before anything else. */
void gf16_init(void);

/* The kernels that this processor runs, fastest first, and NULL past the last. */
const struct kernel *gf16_kernel(size_t index);
const char *gf16_kernel_name(const struct kernel *kernel);

/* outputs[r] = the sum over b of rows[r][b] * blocks[b]. Both counts are at least 1, and
 * block_bytes is a multiple of CHUNK_BYTES. Returns false if memory runs out. */
bool gf16_combine(const struct kernel *kernel, const uint8_t *const *rows, size_t row_count,
                  const uint8_t *const *blocks, size_t block_count, size_t block_bytes,
                  uint8_t *const *outputs);

/* Brings a matrix with one chunk for each row to reduced row echelon form. Returns its rank. */
size_t gf16_row_reduce(chunk_t *rows, size_t row_count, size_t columns);

void gf16_weighted_sum(chunk_t sum, const uint8_t *weights, chunk_t *rows, size_t row_count);

#endif
