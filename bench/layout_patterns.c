// Patterns that show where blocks lie, more than how fast they come.
#include "patterns.h"

static double **matrix(size_t rows, size_t columns) {
    double **cells = checked(malloc(rows * sizeof(*cells)));
    for (size_t row = 0; row < rows; row++) {
        cells[row] = checked(malloc(columns * sizeof(double)));
        for (size_t column = 0; column < columns; column++) {
            cells[row][column] = (double)((row + column) % 7);
        }
    }
    return cells;
}

// The first rows of a plain matrix product, with `parameter` doubles a row.
static void columns(void) {
    size_t inner = parameter < 4000 ? parameter : 1500;
    size_t rows = 400000000 / inner / parameter + 1;
    double **left = matrix(rows, inner);
    double **right = matrix(inner, parameter);
    double total = 0;
    for (size_t row = 0; row < rows; row++) {
        for (size_t column = 0; column < parameter; column++) {
            double sum = 0;
            for (size_t i = 0; i < inner; i++) {
                sum += left[row][i] * right[i][column];
            }
            total += sum;
        }
    }
    printf("%.0f\n", total);
    exit(0);
}

// Reads a cached file, with a new page-aligned buffer of `parameter` KiB for each read.
static void aligned_reads(void) {
    enum { FILE_KIB = 4096 };
    size_t size = parameter * KIB;
    FILE *file = checked(tmpfile());
    char *contents = written(FILE_KIB * KIB);
    if (write(fileno(file), contents, FILE_KIB * KIB) < 0) {
        abort();
    }
    for (size_t i = 0; i < 100000; i++) {
        char *buffer = checked(aligned_alloc((size_t)getpagesize(), size));
        if (pread(fileno(file), buffer, size, (off_t)(i % (FILE_KIB / parameter) * size)) < 0) {
            abort();
        }
        free(buffer);
    }
    free(contents);
    (void)fclose(file);
}

const struct pattern layout_patterns[] = {
    {"columns", columns}, {"aligned_reads", aligned_reads}, {NULL, NULL}};
