/* Runs the form's one kernel on some cells, sides or joints, and reads its data where they lie. */
#include <stdint.h>
#include <string.h>

enum { UNIFORM, CELLWISE, LISTED };
typedef struct { const double* values; int64_t sort, offset, width; } input;
typedef struct { int64_t first, last, sides, inputs, width, size, rows; } counts;

/* With rows > 0 each side's part of the result is added to its cell's row, if that is owned.
   Otherwise each entity's whole result is added to a row of its own. */
void run(const counts* n, const input* inputs, const int32_t* cells, const int* facets,
         const uint8_t* flips, const double* corners, double* out)
{
  if (!FORM)
    return;
  ufcx_tabulate_tensor_float64* kernel = FORM->form_integrals[0]->tabulate_tensor_float64;
  const int64_t sides = n->sides, part = n->size / sides;
  double w[sides * n->width], x[sides * 9], result[n->size];
  for (int64_t e = n->first; e < n->last; e++) {
    const int32_t* cell = cells + e * sides;
    for (int64_t s = 0; s < sides; s++) {
      memcpy(x + 9 * s, corners + 9 * (int64_t) cell[s], 9 * sizeof(double));
      for (const input* in = inputs; in < inputs + n->inputs; in++) {
        if (in->sort == UNIFORM && e > n->first)
          continue;
        const int64_t row = in->sort == CELLWISE ? cell[s] : in->sort == LISTED ? e : 0;
        for (int64_t k = 0; k < in->width; k++)
          w[s * n->width + in->offset + k] = in->values[row * in->width + k];
      }
    }
    if (!n->rows) {
      kernel(out + (e - n->first) * n->size, w, 0, x, facets + e * sides, flips + e * sides, 0);
      continue;
    }
    memset(result, 0, sizeof result);
    kernel(result, w, 0, x, facets + e * sides, flips + e * sides, 0);
    for (int64_t s = 0; s < sides; s++)
      if (cell[s] < n->rows)
        for (int64_t k = 0; k < part; k++)
          out[cell[s] * part + k] += result[s * part + k];
  }
}
