/* 64-bit ARM: each nibble of 16 symbols is looked up in a register. */
#include "kernel.h"

#ifdef HAVE_NEON_KERNEL
#include <arm_neon.h>

INLINE void run_rows(struct pass pass, size_t rows) {
    const struct nibble_table *tables = pass.tables;
    const uint8x16_t mask = vdupq_n_u8(15);
    for (size_t chunk = pass.start; chunk < pass.end; chunk += CHUNK_BYTES)
        for (size_t at = chunk; at < chunk + HIGH; at += 16) {
            uint8x16_t low_sums[PASS_ROWS] = {0}, high_sums[PASS_ROWS] = {0};
            for (size_t block = 0; block < pass.block_count; block++) {
                uint8x16_t low = vld1q_u8(pass.blocks[block] + at);
                uint8x16_t high = vld1q_u8(pass.blocks[block] + at + HIGH);
                uint8x16_t nibbles[4] = {vandq_u8(low, mask), vshrq_n_u8(low, 4),
                                         vandq_u8(high, mask), vshrq_n_u8(high, 4)};
                UNROLL for (size_t row = 0; row < rows; row++) {
                    const struct nibble_table *table = &tables[row * pass.block_count + block];
                    UNROLL for (int nibble = 0; nibble < 4; nibble++) {
                        uint8x16_t values = nibbles[nibble];
                        low_sums[row] ^= vqtbl1q_u8(vld1q_u8(table->low[nibble]), values);
                        high_sums[row] ^= vqtbl1q_u8(vld1q_u8(table->high[nibble]), values);
                    }
                }
            }
            UNROLL for (size_t row = 0; row < rows; row++) {
                vst1q_u8(pass.outputs[row] + at, low_sums[row]);
                vst1q_u8(pass.outputs[row] + at + HIGH, high_sums[row]);
            }
        }
}

static void run(const struct pass *pass) { WITH_CONSTANT_ROWS(run_rows, pass) }

const struct kernel neon_kernel = {"neon", NIBBLE_TABLE, NULL, run};
#endif
