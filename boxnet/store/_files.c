/* boxnet.store._files: moving segments' files without passing the GIL between threads.
 *
 * A thread that works through `os` takes the GIL back after every system call, and each time puts
 * the event loop to sleep. Both functions only try: what they cannot do is left to folder_disk.py.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/syscall.h>
#endif

enum { MAX_PARTS = 64 }; /* a segment has at most 32 blocks, and a checksum */

struct new_file {
    const char *path;
    struct iovec parts[MAX_PARTS];
    int count;
    size_t bytes;
};

/* Only tuples and bytes are taken, since no other thread can change them meanwhile. */
static bool describe(PyObject *pair, struct new_file *file) {
    PyObject *parts;
    if (!PyArg_Parse(pair, "O!", &PyTuple_Type, &pair) ||
        !PyArg_ParseTuple(pair, "yO!", &file->path, &PyTuple_Type, &parts))
        return false;
    if (PyTuple_Size(parts) > MAX_PARTS) {
        PyErr_Format(PyExc_ValueError, "a file has at most %d parts", MAX_PARTS);
        return false;
    }
    for (; file->count < PyTuple_Size(parts); file->count++) {
        char *start;
        Py_ssize_t bytes;
        if (PyBytes_AsStringAndSize(PyTuple_GetItem(parts, file->count), &start, &bytes) < 0)
            return false;
        file->parts[file->count] = (struct iovec){start, (size_t)bytes};
        file->bytes += (size_t)bytes;
    }
    return true;
}

static bool create(const struct new_file *file) {
    int descriptor = open(file->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (descriptor < 0)
        return false;
#ifdef __linux__
    /* ext4 would otherwise reserve room for each 4 KiB by itself. It need not work. */
    (void)fallocate(descriptor, FALLOC_FL_KEEP_SIZE, 0, (off_t)file->bytes);
#endif
    bool whole = writev(descriptor, file->parts, file->count) == (ssize_t)file->bytes;
    if (close(descriptor) == 0 && whole)
        return true;
    unlink(file->path);
    return false;
}

static PyObject *create_files(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *pairs;
    if (!PyArg_ParseTuple(arguments, "O!:create_files", &PyTuple_Type, &pairs))
        return NULL;
    Py_ssize_t count = PyTuple_Size(pairs), described = 0, created = 0;
    struct new_file *files = PyMem_Calloc((size_t)count, sizeof *files);
    if (!files)
        return PyErr_NoMemory();
    while (described < count && describe(PyTuple_GetItem(pairs, described), &files[described]))
        described++;
    if (described == count) {
        PyThreadState *thread = PyEval_SaveThread();
        while (created < count && create(&files[created]))
            created++;
        PyEval_RestoreThread(thread);
    }
    PyMem_Free(files);
    return described == count ? PyLong_FromSsize_t(created) : NULL;
}

/* The number of bytes, or -1 with errno set. It takes only what Linux has in memory. */
static ssize_t read_without_waiting(const char *path, const struct iovec *parts, int count) {
#if defined(SYS_openat2) && defined(SYS_preadv2)
    enum { ONLY_CACHED_NAMES = 0x20, NO_WAIT = 0x8 }; /* RESOLVE_CACHED and RWF_NOWAIT */
    uint64_t how[3] = {O_RDONLY | O_CLOEXEC | O_NOATIME | O_NONBLOCK, 0, ONLY_CACHED_NAMES};
    int descriptor = (int)syscall(SYS_openat2, AT_FDCWD, path, how, sizeof how);
    if (descriptor < 0)
        return -1;
    ssize_t bytes = syscall(SYS_preadv2, descriptor, parts, count, 0L, 0L, NO_WAIT);
    int cause = errno;
    close(descriptor);
    errno = cause;
    return bytes;
#else
    (void)path, (void)parts, (void)count;
    errno = ENOSYS;
    return -1;
#endif
}

static PyObject *read_at_once(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const char *path;
    PyObject *sizes;
    if (!PyArg_ParseTuple(arguments, "yO!:read_at_once", &path, &PyTuple_Type, &sizes))
        return NULL;
    if (PyTuple_Size(sizes) > MAX_PARTS)
        return PyErr_Format(PyExc_ValueError, "a file has at most %d parts", MAX_PARTS);
    int count = (int)PyTuple_Size(sizes);
    struct iovec parts[MAX_PARTS + 1];
    ssize_t expected = 0;
    PyObject *found = PyList_New(count);
    for (int index = 0; found && index < count; index++) {
        Py_ssize_t bytes = PyLong_AsSsize_t(PyTuple_GetItem(sizes, index));
        if (bytes < 0 && !PyErr_Occurred())
            PyErr_SetString(PyExc_ValueError, "a size cannot be negative");
        PyObject *part = bytes < 0 ? NULL : PyBytes_FromStringAndSize(NULL, bytes);
        if (part) {
            parts[index] = (struct iovec){PyBytes_AsString(part), (size_t)bytes};
            expected += bytes;
            PyList_SetItem(found, index, part);
        } else {
            Py_CLEAR(found);
        }
    }
    if (!found)
        return NULL;
    char beyond; /* shows a file that is too long */
    parts[count] = (struct iovec){&beyond, 1};
    ssize_t bytes = read_without_waiting(path, parts, count + 1);
    if (bytes == expected)
        return found;
    if (bytes < 0)
        PyErr_SetFromErrno(PyExc_OSError);
    Py_DECREF(found);
    return bytes < 0 ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {
    {"create_files", create_files, METH_VARARGS,
     "create_files(((path, parts), ...)): how many were written before the first that was not."},
    {"read_at_once", read_at_once, METH_VARARGS,
     "read_at_once(path, sizes): the file in parts, or None if another number of bytes came."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "boxnet.store._files",
    .m_doc = "Moving segments' files without passing the GIL between threads.",
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__files(void) { return PyModule_Create(&definition); }
