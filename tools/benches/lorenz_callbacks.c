/* The callbacks of Lorenz-63 as a shared library, so that against_python.py can race them in one process with its own. */
#include "batches.h"

const qrflow_field_fn c_field = lorenz;
const qrflow_matrix_fn c_jacobian = lorenz_jacobian;
const qrflow_batch_fn c_fields = lorenz_fields, c_jacobians = lorenz_jacobians;
