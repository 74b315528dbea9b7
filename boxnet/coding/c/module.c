/* boxnet.coding._kernel: checks Python's arguments, and hands plain pointers to gf16.c. */
#define PY_SSIZE_T_CLEAN
#include <pyconfig.h>
#ifndef Py_GIL_DISABLED
#define Py_LIMITED_API 0x030B0000 /* so that one wheel suits Python 3.11 and all later ones */
#endif
#include <Python.h>
#include <string.h>

#include "gf16.h"

/* Taking the GIL back can cost milliseconds, which is not worth it for microseconds of work.
 * Counts bytes multiplied and accumulated. */
enum { MIN_RELEASING_BYTES = 128 * 1024 };

/* The buffers of a sequence's items. While they are held, none can be resized or freed. */
struct buffers {
    Py_ssize_t count;
    Py_buffer *views;
    const uint8_t **starts;
};

static void release_buffers(struct buffers *buffers) {
    for (Py_ssize_t index = 0; index < buffers->count; index++)
        PyBuffer_Release(&buffers->views[index]);
    PyMem_Free(buffers->views);
    PyMem_Free(buffers->starts);
}

static bool hold_buffer(PyObject *item, Py_buffer *view) {
    if (PyObject_GetBuffer(item, view, PyBUF_SIMPLE) == 0)
        return true;
    if (!PyObject_CheckBuffer(item))
        return false;
    PyErr_Clear(); /* a strided buffer, which has to be copied */
    PyObject *copy = PyBytes_FromObject(item);
    bool held = copy && PyObject_GetBuffer(copy, view, PyBUF_SIMPLE) == 0;
    Py_XDECREF(copy);
    return held;
}

/* `buffers` starts zeroed, and is to be released even after a failure. */
static bool hold_buffers(PyObject *sequence, struct buffers *buffers) {
    PyObject *items = PySequence_Tuple(sequence);
    if (!items)
        return false;
    Py_ssize_t wanted = PyTuple_Size(items);
    buffers->views = PyMem_New(Py_buffer, wanted);
    buffers->starts = PyMem_New(const uint8_t *, wanted);
    bool held = buffers->views && buffers->starts;
    if (!held)
        PyErr_NoMemory();
    for (Py_ssize_t index = 0; held && index < wanted; index++) {
        held = hold_buffer(PyTuple_GetItem(items, index), &buffers->views[index]);
        if (held)
            buffers->starts[buffers->count++] = buffers->views[index].buf;
    }
    Py_DECREF(items);
    return held;
}

static bool all_have_length(const struct buffers *buffers, Py_ssize_t bytes) {
    for (Py_ssize_t index = 0; index < buffers->count; index++)
        if (buffers->views[index].len != bytes)
            return false;
    return true;
}

/* A list of bytes objects that are yet to be filled. */
static PyObject *new_outputs(Py_ssize_t count, Py_ssize_t bytes) {
    PyObject *outputs = PyList_New(count);
    for (Py_ssize_t index = 0; outputs && index < count; index++) {
        PyObject *output = PyBytes_FromStringAndSize(NULL, bytes);
        if (output)
            PyList_SetItem(outputs, index, output);
        else
            Py_CLEAR(outputs);
    }
    return outputs;
}

static uint8_t *output_at(PyObject *outputs, Py_ssize_t index) {
    return (uint8_t *)PyBytes_AsString(PyList_GetItem(outputs, index));
}

static PyObject *combine_buffers(const struct kernel *kernel, const struct buffers *rows,
                                 const struct buffers *blocks) {
    if (!blocks->count)
        return PyErr_Format(PyExc_ValueError, "there must be at least one block");
    Py_ssize_t bytes = blocks->views[0].len;
    if (bytes % CHUNK_BYTES || !all_have_length(blocks, bytes))
        return PyErr_Format(PyExc_ValueError, "blocks must have one length, a multiple of %d bytes",
                            CHUNK_BYTES);
    if (!all_have_length(rows, 2 * blocks->count))
        return PyErr_Format(PyExc_ValueError, "a row must have two bytes for each block");

    PyObject *outputs = new_outputs(rows->count, bytes);
    if (!outputs || !rows->count)
        return outputs;
    uint8_t **starts = PyMem_New(uint8_t *, rows->count);
    bool done = false;
    if (starts) {
        for (Py_ssize_t row = 0; row < rows->count; row++)
            starts[row] = output_at(outputs, row);
        bool large = bytes >= MIN_RELEASING_BYTES / rows->count / blocks->count;
        PyThreadState *thread = large ? PyEval_SaveThread() : NULL;
        done = gf16_combine(kernel, rows->starts, (size_t)rows->count, blocks->starts,
                            (size_t)blocks->count, (size_t)bytes, starts);
        if (thread)
            PyEval_RestoreThread(thread);
        PyMem_Free(starts);
    }
    if (done)
        return outputs;
    Py_DECREF(outputs);
    return PyErr_NoMemory();
}

static PyObject *combine(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const char *name;
    PyObject *row_items, *block_items, *outputs = NULL;
    if (!PyArg_ParseTuple(arguments, "sOO:combine", &name, &row_items, &block_items))
        return NULL;
    const struct kernel *kernel;
    for (size_t index = 0; (kernel = gf16_kernel(index)); index++)
        if (!strcmp(gf16_kernel_name(kernel), name))
            break;
    if (!kernel)
        return PyErr_Format(PyExc_ValueError, "this processor has no kernel called %s", name);

    struct buffers rows = {0}, blocks = {0};
    if (hold_buffers(row_items, &rows) && hold_buffers(block_items, &blocks))
        outputs = combine_buffers(kernel, &rows, &blocks);
    release_buffers(&rows);
    release_buffers(&blocks);
    return outputs;
}

static void split_row(uint8_t *restrict chunk, const uint8_t *restrict row, Py_ssize_t columns) {
    for (Py_ssize_t column = 0; column < columns; column++) {
        chunk[column] = row[2 * column];
        chunk[HIGH + column] = row[2 * column + 1];
    }
}

static void join_row(uint8_t *restrict row, const uint8_t *restrict chunk, Py_ssize_t columns) {
    for (Py_ssize_t column = 0; column < columns; column++) {
        row[2 * column] = chunk[column];
        row[2 * column + 1] = chunk[HIGH + column];
    }
}

/* Rows of coefficients as one chunk each, so that kernels can work on them. */
static chunk_t *rows_to_chunks(const uint8_t *rows, Py_ssize_t bytes, Py_ssize_t row_bytes) {
    if (row_bytes <= 0 || row_bytes > CHUNK_BYTES || row_bytes % 2 || bytes % row_bytes) {
        PyErr_Format(PyExc_ValueError, "a matrix must be whole rows of 1 to %d coefficients",
                     CHUNK_SYMBOLS);
        return NULL;
    }
    chunk_t *chunks = PyMem_Calloc((size_t)(bytes / row_bytes), CHUNK_BYTES);
    if (!chunks)
        PyErr_NoMemory();
    for (Py_ssize_t row = 0; chunks && row < bytes / row_bytes; row++)
        split_row(chunks[row], rows + row * row_bytes, row_bytes / 2);
    return chunks;
}

static PyObject *chunks_to_rows(chunk_t *chunks, Py_ssize_t count, Py_ssize_t row_bytes) {
    PyObject *rows = PyBytes_FromStringAndSize(NULL, count * row_bytes);
    uint8_t *start = rows ? (uint8_t *)PyBytes_AsString(rows) : NULL;
    for (Py_ssize_t row = 0; start && row < count; row++)
        join_row(start + row * row_bytes, chunks[row], row_bytes / 2);
    return rows;
}

static PyObject *row_reduce(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer matrix;
    Py_ssize_t row_bytes;
    if (!PyArg_ParseTuple(arguments, "y*n:row_reduce", &matrix, &row_bytes))
        return NULL;
    PyObject *reduced = NULL;
    chunk_t *chunks = rows_to_chunks(matrix.buf, matrix.len, row_bytes);
    if (chunks) {
        size_t count = (size_t)(matrix.len / row_bytes);
        size_t rank = gf16_row_reduce(chunks, count, (size_t)row_bytes / 2);
        reduced = chunks_to_rows(chunks, (Py_ssize_t)rank, row_bytes);
    }
    PyMem_Free(chunks);
    PyBuffer_Release(&matrix);
    return reduced;
}

static PyObject *weighted_sum(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer weights, matrix;
    Py_ssize_t row_bytes;
    if (!PyArg_ParseTuple(arguments, "y*y*n:weighted_sum", &weights, &matrix, &row_bytes))
        return NULL;
    PyObject *row = NULL;
    chunk_t sum, *chunks = rows_to_chunks(matrix.buf, matrix.len, row_bytes);
    if (chunks && weights.len != matrix.len / row_bytes * 2) {
        PyErr_SetString(PyExc_ValueError, "there must be one weight for each row");
    } else if (chunks) {
        gf16_weighted_sum(sum, weights.buf, chunks, (size_t)weights.len / 2);
        row = chunks_to_rows(&sum, 1, row_bytes);
    }
    PyMem_Free(chunks);
    PyBuffer_Release(&weights);
    PyBuffer_Release(&matrix);
    return row;
}

static PyObject *kernels(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
    Py_ssize_t count = 0;
    while (gf16_kernel((size_t)count))
        count++;
    PyObject *names = PyTuple_New(count);
    for (Py_ssize_t index = 0; names && index < count; index++) {
        PyObject *name = PyUnicode_FromString(gf16_kernel_name(gf16_kernel((size_t)index)));
        if (name)
            PyTuple_SetItem(names, index, name);
        else
            Py_CLEAR(names);
    }
    return names;
}

static PyMethodDef methods[] = {
    {"kernels", kernels, METH_NOARGS, "The kernels that this processor runs, fastest first."},
    {"combine", combine, METH_VARARGS, "combine(kernel, rows, blocks): see Codec.combine."},
    {"row_reduce", row_reduce, METH_VARARGS, "A fast field.row_reduce."},
    {"weighted_sum", weighted_sum, METH_VARARGS, "A fast field.weighted_sum."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "boxnet.coding._kernel",
    .m_doc = "Compiled arithmetic in GF(2^16).",
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__kernel(void) {
    gf16_init();
    return PyModule_Create(&definition);
}
