/* Plain C: two look-ups for each symbol, in tables of 256 products. */
#include <string.h>

#include "kernel.h"

/* Widens the tables of two neighbouring nibbles into one for their byte. */
static void widen(uint16_t products[256], const struct nibble_table *table, int nibble) {
    uint16_t lower[16];
    for (int value = 0; value < 16; value++)
        lower[value] = (uint16_t)(table->low[nibble][value] | table->high[nibble][value] << 8);
    for (int upper = 0; upper < 16; upper++) {
        int product = table->low[nibble + 1][upper] | table->high[nibble + 1][upper] << 8;
        for (int value = 0; value < 16; value++)
            products[16 * upper + value] = (uint16_t)(product ^ lower[value]);
    }
}

static void accumulate(uint8_t *restrict sum, const uint8_t *restrict block, size_t bytes,
                       const struct nibble_table *table) {
    uint16_t of_low[256], of_high[256], products[CHUNK_SYMBOLS];
    widen(of_low, table, 0);
    widen(of_high, table, 2);
    for (size_t chunk = 0; chunk < bytes; chunk += CHUNK_BYTES) {
        for (size_t at = 0; at < CHUNK_SYMBOLS; at++)
            products[at] = of_low[block[chunk + at]] ^ of_high[block[chunk + HIGH + at]];
        for (size_t at = 0; at < CHUNK_SYMBOLS; at++) {
            sum[chunk + at] ^= (uint8_t)products[at];
            sum[chunk + HIGH + at] ^= (uint8_t)(products[at] >> 8);
        }
    }
}

static void run(const struct pass *pass) {
    const struct nibble_table *table = pass->tables;
    size_t bytes = pass->end - pass->start;
    for (size_t row = 0; row < pass->row_count; row++) {
        uint8_t *sum = memset(pass->outputs[row] + pass->start, 0, bytes);
        for (size_t block = 0; block < pass->block_count; block++)
            accumulate(sum, pass->blocks[block] + pass->start, bytes, table++);
    }
}

const struct kernel portable_kernel = {"portable", NIBBLE_TABLE, NULL, run};
