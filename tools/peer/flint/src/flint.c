/* FLINT's matrices modulo q, from and to columns of little-endian numbers of 32 bytes. */

#include <stdlib.h>

#include <flint/flint.h>
#include <flint/fmpz.h>
#include <flint/fmpz_mat.h>
#include <flint/fmpz_vec.h>

enum { LIMBS = 4 };

fmpz_mat_struct *peer_matrix(const ulong *numbers, slong rows, slong columns) {
    fmpz_mat_struct *matrix = malloc(sizeof *matrix);
    fmpz_mat_init(matrix, rows, columns);
    /* Row by row, so that its numbers lie in memory in the order in which it reads them. */
    for (slong row = 0; row < rows; row++) {
        for (slong column = 0; column < columns; column++) {
            fmpz_set_ui_array(fmpz_mat_entry(matrix, row, column), numbers + LIMBS * (column * rows + row), LIMBS);
        }
    }
    return matrix;
}

/* What fmpz_mod_mat_mul does, whose arguments differ between FLINT 2 and 3. */
void peer_multiply(fmpz_mat_t product, const fmpz_mat_t matrix, const fmpz_mat_t inputs, const fmpz_mat_t q) {
    fmpz_mat_mul(product, matrix, inputs);
    fmpz_mat_scalar_mod_fmpz(product, product, q->entries);
}

/* The same for fmpz_mod_mat_mul_fmpz_vec, where there is one input. */
void peer_multiply_vector(fmpz_mat_t product, const fmpz_mat_t matrix, const fmpz_mat_t input, const fmpz_mat_t q) {
    fmpz_mat_mul_fmpz_vec(product->entries, matrix, input->entries, input->r);
    _fmpz_vec_scalar_mod_fmpz(product->entries, product->entries, product->r, q->entries);
}

void peer_read(ulong *numbers, const fmpz_mat_t matrix) {
    for (slong at = 0; at < matrix->r * matrix->c; at++) {
        fmpz_get_ui_array(numbers + LIMBS * at, LIMBS, fmpz_mat_entry(matrix, at % matrix->r, at / matrix->r));
    }
}

const char *peer_version(void) { return FLINT_VERSION; }
