/* Chooses kernels, makes their tables, and splits a matrix product into passes. */
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

enum {
    POLYNOMIAL = 0x1002D,
    TILE_BYTES = 16384, /* of each block at a time, so that later passes find it in the cache */
};

static const struct kernel *const built[] = {
#ifdef HAVE_X86_KERNELS
    &gfni512_kernel, &gfni256_kernel, &avx2_kernel,
#endif
#ifdef HAVE_NEON_KERNEL
    &neon_kernel,
#endif
    &portable_kernel,
};
enum { BUILT_COUNT = sizeof built / sizeof *built };
static const struct kernel *usable[BUILT_COUNT];

/* A table is linear in its coefficient, so it is the XOR of the tables of the coefficient's four
 * nibbles. These 10 KiB hold those, by [which nibble][its value]. */
static struct nibble_table nibble_parts[4][16];
static struct bit_matrices matrix_parts[4][16];

static uint16_t multiply(uint32_t left, uint32_t right) {
    uint32_t product = 0;
    for (; right; right >>= 1) {
        product ^= (right & 1) * left;
        left = left << 1 ^ (left >> 15) * POLYNOMIAL;
    }
    return (uint16_t)product;
}

/* Euclid's algorithm on polynomials, in its binary form. The element is not zero. */
static uint16_t inverse(uint16_t element) {
    uint32_t remainder = element, factor = 1, other_remainder = POLYNOMIAL, other_factor = 0;
    for (;;) {
        for (; !(remainder & 1); remainder >>= 1)
            factor = (factor ^ (factor & 1) * POLYNOMIAL) >> 1;
        if (remainder == 1)
            return (uint16_t)factor;
        uint32_t remainder_sum = remainder ^ other_remainder, factor_sum = factor ^ other_factor;
        if (remainder < other_remainder) {
            other_remainder = remainder;
            other_factor = factor;
        }
        remainder = remainder_sum;
        factor = factor_sum;
    }
}

static void fill_nibble_table(struct nibble_table *table, uint32_t coefficient) {
    for (unsigned nibble = 0; nibble < 4; nibble++)
        for (unsigned value = 0; value < 16; value++) {
            uint16_t product = multiply(coefficient, value << 4 * nibble);
            table->low[nibble][value] = (uint8_t)product;
            table->high[nibble][value] = (uint8_t)(product >> 8);
        }
}

static void fill_bit_matrices(struct bit_matrices *matrices, uint32_t coefficient) {
    for (unsigned from = 0; from < 16; from++) {
        uint64_t product = multiply(coefficient, 1u << from);
        /* The instruction finds the matrix's row for bit i in byte 7 - i. */
        for (unsigned to = 0; to < 16; to++) {
            unsigned position = 8 * (7 - to % 8) + from % 8;
            matrices->part[to / 8][from / 8] |= (product >> to & 1) << position;
        }
    }
}

void gf16_init(void) {
    if (usable[0])
        return;
    for (unsigned nibble = 0; nibble < 4; nibble++)
        for (unsigned value = 0; value < 16; value++) {
            fill_nibble_table(&nibble_parts[nibble][value], value << 4 * nibble);
            fill_bit_matrices(&matrix_parts[nibble][value], value << 4 * nibble);
        }
    for (size_t index = 0, count = 0; index < BUILT_COUNT; index++)
        if (!built[index]->supported || built[index]->supported())
            usable[count++] = built[index];
}

const struct kernel *gf16_kernel(size_t index) {
    return index < BUILT_COUNT ? usable[index] : NULL;
}

const char *gf16_kernel_name(const struct kernel *kernel) { return kernel->name; }

static inline void sum_parts(uint8_t *restrict table, const uint8_t *restrict parts, size_t bytes,
                             unsigned coefficient) {
    const uint8_t *first = parts + (coefficient & 15) * bytes,
                  *second = parts + (16 + (coefficient >> 4 & 15)) * bytes,
                  *third = parts + (32 + (coefficient >> 8 & 15)) * bytes,
                  *fourth = parts + (48 + (coefficient >> 12)) * bytes;
    for (size_t at = 0; at < bytes; at++)
        table[at] = first[at] ^ second[at] ^ third[at] ^ fourth[at];
}

static size_t table_bytes(const struct kernel *kernel) {
    return kernel->form == NIBBLE_TABLE ? sizeof(struct nibble_table) : sizeof(struct bit_matrices);
}

static void make_table(const struct kernel *kernel, void *table, unsigned coefficient) {
    if (kernel->form == NIBBLE_TABLE)
        sum_parts(table, (const uint8_t *)nibble_parts, sizeof(struct nibble_table), coefficient);
    else
        sum_parts(table, (const uint8_t *)matrix_parts, sizeof(struct bit_matrices), coefficient);
}

static uint16_t coefficient_at(const uint8_t *row, size_t column) {
    return (uint16_t)(row[2 * column] | row[2 * column + 1] << 8);
}

bool gf16_combine(const struct kernel *kernel, const uint8_t *const *rows, size_t row_count,
                  const uint8_t *const *blocks, size_t block_count, size_t block_bytes,
                  uint8_t *const *outputs) {
    size_t entry_bytes = table_bytes(kernel);
    if (block_count > SIZE_MAX / entry_bytes / row_count)
        return false;
    size_t row_table_bytes = block_count * entry_bytes;
    uint8_t *tables = malloc(row_count * row_table_bytes);
    if (!tables)
        return false;
    for (size_t row = 0; row < row_count; row++)
        for (size_t block = 0; block < block_count; block++)
            make_table(kernel, tables + row * row_table_bytes + block * entry_bytes,
                       coefficient_at(rows[row], block));

    for (size_t start = 0; start < block_bytes; start += TILE_BYTES)
        for (size_t row = 0; row < row_count; row += PASS_ROWS)
            kernel->run(&(struct pass){
                .tables = tables + row * row_table_bytes,
                .blocks = blocks,
                .block_count = block_count,
                .outputs = outputs + row,
                .row_count = row_count - row < PASS_ROWS ? row_count - row : PASS_ROWS,
                .start = start,
                .end = block_bytes - start < TILE_BYTES ? block_bytes : start + TILE_BYTES,
            });
    free(tables);
    return true;
}

static uint16_t symbol_at(const uint8_t *chunk, size_t column) {
    return (uint16_t)(chunk[column] | chunk[HIGH + column] << 8);
}

/* Tables that fit on the stack, for work on single chunks. */
enum { BATCH = 16 };
union tables {
    struct nibble_table nibbles[BATCH];
    struct bit_matrices matrices[BATCH];
};

static void set_table(union tables *tables, size_t index, uint16_t coefficient) {
    make_table(usable[0], (uint8_t *)tables + index * table_bytes(usable[0]), coefficient);
}

static void add_chunk(uint8_t *restrict sum, const uint8_t *restrict chunk) {
    for (size_t at = 0; at < CHUNK_BYTES; at++)
        sum[at] ^= chunk[at];
}

void gf16_weighted_sum(chunk_t sum, const uint8_t *weights, chunk_t *rows, size_t row_count) {
    memset(sum, 0, CHUNK_BYTES);
    for (size_t row = 0; row < row_count;) {
        union tables tables;
        const uint8_t *terms[BATCH];
        size_t count = 0;
        for (; count < BATCH && row < row_count; count++, row++) {
            terms[count] = rows[row];
            set_table(&tables, count, coefficient_at(weights, row));
        }
        chunk_t part;
        uint8_t *output = part;
        usable[0]->run(&(struct pass){&tables, terms, count, &output, 1, 0, CHUNK_BYTES});
        add_chunk(sum, part);
    }
}

/* Subtracts from every row the multiple of `pivot` that makes the row zero in `column`. */
static void clear_column(chunk_t *rows, size_t row_count, const uint8_t *pivot, size_t column) {
    for (size_t row = 0; row < row_count;) {
        union tables tables;
        chunk_t multiples[PASS_ROWS];
        uint8_t *targets[PASS_ROWS], *outputs[PASS_ROWS];
        size_t count = 0;
        for (; count < PASS_ROWS && row < row_count; row++) {
            uint16_t coefficient = symbol_at(rows[row], column);
            if (!coefficient)
                continue;
            set_table(&tables, count, coefficient);
            targets[count] = rows[row];
            outputs[count] = multiples[count];
            count++;
        }
        if (count)
            usable[0]->run(&(struct pass){&tables, &pivot, 1, outputs, count, 0, CHUNK_BYTES});
        for (size_t index = 0; index < count; index++)
            add_chunk(targets[index], multiples[index]);
    }
}

size_t gf16_row_reduce(chunk_t *rows, size_t row_count, size_t columns) {
    size_t rank = 0;
    for (size_t column = 0; column < columns && rank < row_count; column++) {
        size_t found = rank;
        while (found < row_count && !symbol_at(rows[found], column))
            found++;
        if (found == row_count)
            continue;
        uint16_t scale = inverse(symbol_at(rows[found], column));
        chunk_t pivot;
        gf16_weighted_sum(pivot, (uint8_t[]){scale & 0xFF, scale >> 8}, &rows[found], 1);
        memmove(rows[found], rows[rank], CHUNK_BYTES);
        clear_column(rows, row_count, pivot, column);
        memcpy(rows[rank++], pivot, CHUNK_BYTES);
    }
    return rank;
}
