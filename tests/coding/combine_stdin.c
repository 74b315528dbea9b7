/* Prints the name of the fastest kernel, and then its outputs for each case on standard input.
 * A case is three uint32 (rows, blocks, bytes of a block), the rows, and the blocks. */
#include <stdio.h>
#include <stdlib.h>

#include "gf16.h"

enum { MAX_COUNT = 128 };

/* At an odd address, and never freed. */
static uint8_t *unaligned(size_t bytes) { return (uint8_t *)malloc(bytes + 1) + 1; }

static const uint8_t *read_bytes(size_t bytes) {
    uint8_t *data = unaligned(bytes);
    if (fread(data, 1, bytes, stdin) != bytes)
        exit(1);
    return data;
}

int main(void) {
    gf16_init();
    const struct kernel *kernel = gf16_kernel(0);
    puts(gf16_kernel_name(kernel));
    struct { uint32_t rows, blocks, bytes; } shape;
    while (fread(&shape, sizeof shape, 1, stdin) == 1) {
        if (shape.rows > MAX_COUNT || shape.blocks > MAX_COUNT)
            return 1;
        const uint8_t *rows[MAX_COUNT], *blocks[MAX_COUNT];
        uint8_t *outputs[MAX_COUNT];
        for (size_t row = 0; row < shape.rows; row++) {
            rows[row] = read_bytes(2 * shape.blocks);
            outputs[row] = unaligned(shape.bytes);
        }
        for (size_t block = 0; block < shape.blocks; block++)
            blocks[block] = read_bytes(shape.bytes);
        if (!gf16_combine(kernel, rows, shape.rows, blocks, shape.blocks, shape.bytes, outputs))
            return 1;
        for (size_t row = 0; row < shape.rows; row++)
            fwrite(outputs[row], 1, shape.bytes, stdout);
    }
    return 0;
}
