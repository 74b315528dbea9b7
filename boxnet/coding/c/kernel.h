/* What gf16.c asks of a kernel: the inner loop of a matrix product, for one instruction set. */
#ifndef BOXNET_KERNEL_H
#define BOXNET_KERNEL_H

#include "gf16.h"

#if defined(__x86_64__) && (__GNUC__ >= 9 || __clang_major__ >= 10)
#define HAVE_X86_KERNELS 1
#endif
#if defined(__aarch64__) && defined(__ARM_NEON) && defined(__GNUC__)
#define HAVE_NEON_KERNEL 1
#endif

/* Multiplying by one coefficient, in the two forms that kernels use. */
struct nibble_table {
    /* The product's bytes, by which nibble of the symbol (lowest first) and by its value. */
    uint8_t low[4][16], high[4][16];
};
struct bit_matrices {
    /* 8 x 8 matrices as GF2P8AFFINEQB takes them, by [product's byte][symbol's byte]. */
    uint64_t part[2][2];
};
enum table_form { NIBBLE_TABLE, BIT_MATRICES };

/* Sums for this many rows stay in registers, so a block is read once for all of them. */
enum { PASS_ROWS = 4 };

struct pass {
    const void *tables; /* by [row][block] */
    const uint8_t *const *blocks;
    size_t block_count;
    uint8_t *const *outputs;
    size_t row_count;  /* 1 to PASS_ROWS */
    size_t start, end; /* byte offsets of whole chunks, in blocks and outputs alike */
};

struct kernel {
    const char *name;
    enum table_form form;
    bool (*supported)(void); /* NULL if it always is */
    void (*run)(const struct pass *pass);
};

extern const struct kernel portable_kernel, avx2_kernel, gfni256_kernel, gfni512_kernel,
    neon_kernel;

/* With a constant row count and unrolled loops, the compiler keeps arrays of sums in registers. */
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 4")
#define WITH_CONSTANT_ROWS(function, pass)     \
    switch ((pass)->row_count) {               \
    case 1: function(*(pass), 1); break;       \
    case 2: function(*(pass), 2); break;       \
    case 3: function(*(pass), 3); break;       \
    default: function(*(pass), PASS_ROWS);     \
    }

#endif
