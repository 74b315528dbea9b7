/* The matrix product of kernel.py, done by gf-complete at w=16 with no Python in the loop. */
#include <stddef.h>
#include <stdint.h>

#include <gf_complete.h>

static gf_t field;

/* The alternate map keeps low and high bytes apart, as boxnet does. Returns 0 on failure. */
int choose_method(int alternate_map) {
    if (!alternate_map)
        return gf_init_easy(&field, 16);
    return gf_init_hard(&field, 16, GF_MULT_SPLIT_TABLE, GF_REGION_ALTMAP, GF_DIVIDE_DEFAULT, 0, 16,
                        4, NULL, NULL);
}

void combine(const uint16_t *matrix, int rows, int count, char *blocks, char *outputs, int bytes) {
    for (int row = 0; row < rows; row++)
        for (int block = 0; block < count; block++)
            field.multiply_region.w32(&field, blocks + block * bytes, outputs + row * bytes,
                                      matrix[row * count + block], bytes, block > 0);
}
