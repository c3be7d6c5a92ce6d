/* Solves the benchmark problems of docs/problems.md with PETSc's SNES and prints one JSON line.
 *
 *   petsc_peer -problem sinh|charges|obstacle -dim 2|3 -n CELLS [PETSc options]
 *   petsc_peer -problem film|channels -n CELLS [PETSc options]
 *   petsc_peer -problem sinh|charges -system FILE [PETSc options]
 *
 * On a grid, P1 elements with lumped mass give the 5- or 7-point stencil used here.
 * FILE holds a stiffness matrix, lumped masses and nodal loads in PETSc's binary format.
 * The clock covers SNESSolve alone; it stops at 1e-8 of the starting residual's 2-norm, or at the share
 * that -residual gives where rounding does not allow that. */
#include <petsc.h>

typedef enum { SINH, CHARGES, OBSTACLE, FILM, CHANNELS } Problem;
static const char *const names[] = {"sinh", "charges", "obstacle", "film", "channels"};
static PetscInt problem = SINH, dim = 2;
static Mat stiffness;
static Vec mass, load;

static double strength(void) { return problem == CHARGES ? 100 : problem == CHANNELS; }
static double reaction(double u) { return problem == SINH ? sinh(10 * u) : strength() ? strength() * sinh(u) : 0; }
static double slope(double u) { return problem == SINH ? 10 * cosh(10 * u) : strength() ? strength() * cosh(u) : 0; }
static int is_bounded(void) { return problem == OBSTACLE || problem == FILM; }
static double width(void) { return problem == OBSTACLE ? 4 : 1; }

static double source(double x, double y, double z) {
  static const double charges[4][4] = {{.3, .3, .4, 1}, {.7, .35, .6, -1}, {.4, .7, .55, -1}, {.65, .65, .35, 1}};
  if (is_bounded()) return 0;
  if (problem == SINH) {
    double waves = sin(M_PI * y) * (dim == 3 ? sin(M_PI * z) : 1), u = x * (1 - x) * waves;
    return 2 * waves + (dim - 1) * M_PI * M_PI * u + reaction(u);
  }
  double g = 0;
  for (int k = 0; k < 4; k++) {
    const double *c = charges[k];
    double r2 = pow(x - c[0], 2) + pow(y - c[1], 2) + (dim == 3 ? pow(z - c[2], 2) : 0);
    g += 1e6 * c[3] * exp(-r2 / (2 * .02 * .02));
  }
  return g;
}

static double obstacle(double x, double y) {
  if (problem == FILM) return .25 - 4 * ((x - .5) * (x - .5) + (y - .5) * (y - .5));
  double r = hypot(x - 2, y - 2), top = sqrt(1 - .81);
  return r <= .9 ? sqrt(1 - r * r) : top - .9 / top * (r - .9);
}

static double boundary(double x, double y) {
  return problem == OBSTACLE ? -0.680259411891719 * log(hypot(x - 2, y - 2)) + 0.471519893402112 : 0;
}

#define EACH_NODE(g) \
  for (PetscInt k = g->zs; k < g->zs + g->zm; k++) \
    for (PetscInt j = g->ys; j < g->ys + g->ym; j++) \
      for (PetscInt i = g->xs; i < g->xs + g->xm; i++)
#define AT(a, i, j, k) (*(dim == 2 ? &((double **)(a))[j][i] : &((double ***)(a))[k][j][i]))
static const int offsets[6][3] = {{-1, 0, 0}, {1, 0, 0}, {0, -1, 0}, {0, 1, 0}, {0, 0, -1}, {0, 0, 1}};

static inline int fixed(const DMDALocalInfo *g, PetscInt i, PetscInt j, PetscInt k) {
  return i == 0 || j == 0 || i == g->mx - 1 || j == g->my - 1 || (dim == 3 && (k == 0 || k == g->mz - 1));
}

/* Borrows the nodal loads, which are computed once for each grid. */
static PetscErrorCode loads(DMDALocalInfo *g, Vec *v) {
  PetscBool known;
  PetscCall(DMHasNamedGlobalVector(g->da, "loads", &known));
  PetscCall(DMGetNamedGlobalVector(g->da, "loads", v));
  if (known) return 0;
  double h = width() / (g->mx - 1);
  void *a;
  PetscCall(DMDAVecGetArray(g->da, *v, &a));
  EACH_NODE(g) AT(a, i, j, k) = source(i * h, j * h, k * h);
  return DMDAVecRestoreArray(g->da, *v, &a);
}

static PetscErrorCode grid_residual(DMDALocalInfo *g, void *u, void *f, void *unused) {
  double h = width() / (g->mx - 1), edge = pow(h, dim - 2), volume = pow(h, dim);
  Vec v;
  void *b;
  PetscCall(loads(g, &v));
  PetscCall(DMDAVecGetArrayRead(g->da, v, &b));
  EACH_NODE(g) {
    double here = AT(u, i, j, k), sum = 2 * dim * here;
    if (fixed(g, i, j, k)) {
      AT(f, i, j, k) = edge * 2 * dim * (here - boundary(i * h, j * h));
      continue;
    }
    for (int s = 0; s < 2 * dim; s++) {
      PetscInt p = i + offsets[s][0], q = j + offsets[s][1], r = k + offsets[s][2];
      sum -= fixed(g, p, q, r) ? boundary(p * h, q * h) : AT(u, p, q, r);
    }
    AT(f, i, j, k) = edge * sum + volume * (reaction(here) - AT(b, i, j, k));
  }
  PetscCall(DMDAVecRestoreArrayRead(g->da, v, &b));
  return DMRestoreNamedGlobalVector(g->da, "loads", &v);
}

static PetscErrorCode grid_jacobian(DMDALocalInfo *g, void *u, Mat op, Mat jacobian, void *unused) {
  double h = width() / (g->mx - 1), edge = pow(h, dim - 2), volume = pow(h, dim);
  EACH_NODE(g) {
    MatStencil columns[7] = {{.i = i, .j = j, .k = k}};
    double values[7] = {edge * 2 * dim};
    int count = 1;
    if (!fixed(g, i, j, k)) {
      values[0] += volume * slope(AT(u, i, j, k));
      for (int s = 0; s < 2 * dim; s++) {
        MatStencil next = {.i = i + offsets[s][0], .j = j + offsets[s][1], .k = k + offsets[s][2]};
        if (!fixed(g, next.i, next.j, next.k)) columns[count] = next, values[count++] = -edge;
      }
    }
    PetscCall(MatSetValuesStencil(jacobian, 1, columns, count, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(jacobian, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(jacobian, MAT_FINAL_ASSEMBLY);
}

/* Each square has two triangles, which walk from its lower left corner to its upper right by these corners. */
static const int walks[2][3][2] = {{{0, 0}, {1, 0}, {1, 1}}, {{0, 0}, {0, 1}, {1, 1}}};

/* Every triangle with a corner that this rank owns, once. */
#define EACH_TRIANGLE(g) \
  for (PetscInt j = PetscMax(g->ys - 1, 0); j < PetscMin(g->ys + g->ym, g->my - 1); j++) \
    for (PetscInt i = PetscMax(g->xs - 1, 0); i < PetscMin(g->xs + g->xm, g->mx - 1); i++) \
      for (int t = 0; t < 2; t++)

static inline int owned(const DMDALocalInfo *g, PetscInt i, PetscInt j) {
  return i >= g->xs && i < g->xs + g->xm && j >= g->ys && j < g->ys + g->ym;
}

/* Writes the slopes along the two steps of a walk, and returns 1/sqrt(1 + |grad u|^2). */
static inline double slopes(const DMDALocalInfo *g, double **u, PetscInt i, PetscInt j, int t, double p[2]) {
  double v[3];
  for (int c = 0; c < 3; c++) {
    PetscInt x = i + walks[t][c][0], y = j + walks[t][c][1];
    v[c] = fixed(g, x, y, 0) ? 0 : u[y][x];
  }
  p[0] = (v[1] - v[0]) * (g->mx - 1), p[1] = (v[2] - v[1]) * (g->mx - 1);
  return 1 / sqrt(1 + p[0] * p[0] + p[1] * p[1]);
}

static PetscErrorCode film_residual(DMDALocalInfo *g, double **u, double **f, void *unused) {
  EACH_NODE(g) f[j][i] = 0;
  EACH_TRIANGLE(g) {
    double p[2], scale = slopes(g, u, i, j, t, p) * .5 / (g->mx - 1), forces[3] = {-p[0], p[0] - p[1], p[1]};
    for (int c = 0; c < 3; c++) {
      PetscInt x = i + walks[t][c][0], y = j + walks[t][c][1];
      if (owned(g, x, y)) f[y][x] += scale * forces[c];
    }
  }
  EACH_NODE(g) if (fixed(g, i, j, 0)) f[j][i] = 4 * u[j][i];
  return 0;
}

static PetscErrorCode film_jacobian(DMDALocalInfo *g, double **u, Mat op, Mat jacobian, void *unused) {
  static const double hats[3][2] = {{-1, 0}, {1, -1}, {0, 1}};
  double(*rows)[3][3];
  PetscCall(PetscCalloc1(g->xm * g->ym, &rows));
  EACH_TRIANGLE(g) {
    double p[2], cosine = slopes(g, u, i, j, t, p), along[3];
    for (int c = 0; c < 3; c++) along[c] = cosine * (hats[c][0] * p[0] + hats[c][1] * p[1]);
    for (int c = 0; c < 3; c++) {
      PetscInt x = i + walks[t][c][0], y = j + walks[t][c][1];
      if (!owned(g, x, y)) continue;
      for (int d = 0; d < 3; d++)
        rows[(y - g->ys) * g->xm + x - g->xs][1 + walks[t][d][1] - walks[t][c][1]][1 + walks[t][d][0] - walks[t][c][0]] +=
            .5 * cosine * (hats[c][0] * hats[d][0] + hats[c][1] * hats[d][1] - along[c] * along[d]);
    }
  }
  EACH_NODE(g) {
    MatStencil row = {.i = i, .j = j}, columns[7] = {row};
    double values[7] = {4};
    int count = fixed(g, i, j, 0);
    for (int y = -1; y <= 1 && !fixed(g, i, j, 0); y++)
      for (int x = -1; x <= 1; x++)
        if (x * y >= 0 && !fixed(g, i + x, j + y, 0)) {
          columns[count] = (MatStencil){.i = i + x, .j = j + y};
          values[count++] = rows[(j - g->ys) * g->xm + i - g->xs][1 + y][1 + x];
        }
    PetscCall(MatSetValuesStencil(jacobian, 1, &row, count, columns, values, INSERT_VALUES));
  }
  PetscCall(PetscFree(rows));
  PetscCall(MatAssemblyBegin(jacobian, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(jacobian, MAT_FINAL_ASSEMBLY);
}

/* Writes the obstacle, or with `start` the feasible point nearest to zero. */
static PetscErrorCode fill(DM da, Vec v, int start) {
  DMDALocalInfo info, *g = &info;
  void *a;
  PetscCall(DMDAGetLocalInfo(da, g));
  double h = width() / (g->mx - 1);
  PetscCall(DMDAVecGetArray(da, v, &a));
  EACH_NODE(g) {
    double lower = is_bounded() ? obstacle(i * h, j * h) : 0;
    AT(a, i, j, k) = !start ? lower : fixed(g, i, j, k) ? boundary(i * h, j * h) : fmax(lower, 0);
  }
  return DMDAVecRestoreArray(da, v, &a);
}

static PetscErrorCode bounds(SNES snes, Vec lower, Vec upper) {
  DM da;
  PetscCall(SNESGetDM(snes, &da));
  PetscCall(VecSet(upper, PETSC_INFINITY));
  return fill(da, lower, 0);
}

static PetscErrorCode system_residual(SNES snes, Vec u, Vec f, void *unused) {
  const double *x, *m, *b;
  double *y;
  PetscInt n;
  PetscCall(MatMult(stiffness, u, f));
  PetscCall(VecGetLocalSize(u, &n));
  VecGetArrayRead(u, &x), VecGetArrayRead(mass, &m), VecGetArrayRead(load, &b), VecGetArray(f, &y);
  for (PetscInt i = 0; i < n; i++) y[i] += m[i] * (reaction(x[i]) - b[i]);
  VecRestoreArrayRead(u, &x), VecRestoreArrayRead(mass, &m), VecRestoreArrayRead(load, &b);
  return VecRestoreArray(f, &y);
}

static PetscErrorCode system_jacobian(SNES snes, Vec u, Mat op, Mat jacobian, void *unused) {
  Vec diagonal;
  double *d;
  PetscInt n;
  PetscCall(VecDuplicate(u, &diagonal));
  PetscCall(VecCopy(u, diagonal));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArray(diagonal, &d));
  for (PetscInt i = 0; i < n; i++) d[i] = slope(d[i]);
  PetscCall(VecRestoreArray(diagonal, &d));
  PetscCall(VecPointwiseMult(diagonal, diagonal, mass));
  PetscCall(MatCopy(stiffness, jacobian, SAME_NONZERO_PATTERN));
  PetscCall(MatDiagonalSet(jacobian, diagonal, ADD_VALUES));
  return VecDestroy(&diagonal);
}

static PetscErrorCode on_grid(PetscInt cells, SNES *snes, Vec *u) {
  DM da;
  DMDALocalInfo info;
  Vec cached;
  PetscInt n = cells + 1;
  DMBoundaryType none = DM_BOUNDARY_NONE;
  DMDAStencilType shape = problem == FILM ? DMDA_STENCIL_BOX : DMDA_STENCIL_STAR;
  if (dim == 2) PetscCall(DMDACreate2d(PETSC_COMM_WORLD, none, none, shape, n, n, -1, -1, 1, 1, 0, 0, &da));
  else PetscCall(DMDACreate3d(PETSC_COMM_WORLD, none, none, none, DMDA_STENCIL_STAR, n, n, n, -1, -1, -1, 1, 1, 0, 0, 0, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDASetUniformCoordinates(da, 0, 1, 0, 1, 0, 1));
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(loads(&info, &cached));
  PetscCall(DMRestoreNamedGlobalVector(da, "loads", &cached));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, snes));
  PetscCall(SNESSetDM(*snes, da));
  PetscCall(DMDASNESSetFunctionLocal(da, INSERT_VALUES, problem == FILM ? (DMDASNESFunction)film_residual : (DMDASNESFunction)grid_residual, NULL));
  PetscCall(DMDASNESSetJacobianLocal(da, problem == FILM ? (DMDASNESJacobian)film_jacobian : (DMDASNESJacobian)grid_jacobian, NULL));
  if (is_bounded()) PetscCall(SNESVISetComputeVariableBounds(*snes, bounds));
  PetscCall(DMCreateGlobalVector(da, u));
  return fill(da, *u, 1);
}

static PetscErrorCode on_matrix(SNES *snes, Vec *u) {
  Mat jacobian;
  PetscCall(MatDuplicate(stiffness, MAT_COPY_VALUES, &jacobian));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, snes));
  PetscCall(SNESSetFunction(*snes, NULL, system_residual, NULL));
  PetscCall(SNESSetJacobian(*snes, jacobian, jacobian, system_jacobian, NULL));
  return VecDuplicate(mass, u);
}

static PetscErrorCode on_system(const char *path, SNES *snes, Vec *u) {
  PetscViewer file;
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, path, FILE_MODE_READ, &file));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &stiffness));
  PetscCall(MatLoad(stiffness, file));
  PetscCall(MatCreateVecs(stiffness, &mass, &load));
  PetscCall(VecLoad(mass, file));
  PetscCall(VecLoad(load, file));
  return on_matrix(snes, u);
}

static double channel_diffusion(double x, double y) {
  static const double bands[3][2] = {{.24, .30}, {.52, .46}, {.69, .74}};
  double along = (x - .05) / .9;
  int inside = (int)(9 * x) % 2 && (int)(9 * y) % 2;
  for (int k = 0; k < 3; k++) {
    double height = y - bands[k][0] - along * (bands[k][1] - bands[k][0]);
    inside |= along >= 0 && along <= 1 && height >= 0 && height < .02;
  }
  return inside ? 1e6 : 1;
}

/* An edge's conductance is the mean of the diffusion at the centroids of its two triangles. */
static PetscErrorCode on_channels(PetscInt cells, SNES *snes, Vec *u) {
  PetscInt side = cells - 1, first, end;
  double h = 1. / cells;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, side * side, side * side, 5, NULL, 2, NULL, &stiffness));
  PetscCall(MatGetOwnershipRange(stiffness, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt i = row % side + 1, j = row / side + 1;
    double diagonal = 0;
    for (int s = 0; s < 4; s++) {
      PetscInt p = i + offsets[s][0], q = j + offsets[s][1];
      double x = (i + p) * h / 2, y = (j + q) * h / 2, dx = p == i ? h / 3 : h / 6, dy = p == i ? h / 6 : h / 3;
      double edge = (channel_diffusion(x + dx, y + dy) + channel_diffusion(x - dx, y - dy)) / 2;
      if (p % cells && q % cells) PetscCall(MatSetValue(stiffness, row, (q - 1) * side + p - 1, -edge, INSERT_VALUES));
      diagonal += edge;
    }
    PetscCall(MatSetValue(stiffness, row, row, diagonal, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(stiffness, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(stiffness, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(stiffness, &mass, &load));
  PetscCall(VecSet(mass, h * h));
  PetscCall(VecSet(load, 100));
  return on_matrix(snes, u);
}

/* The 2-norm of the residual, less the forces that the obstacle bears. */
static PetscErrorCode residual_norm(SNES snes, Vec u, double *norm) {
  Vec f, lower, upper;
  PetscCall(VecDuplicate(u, &f));
  PetscCall(SNESComputeFunction(snes, u, f));
  if (is_bounded()) {
    const double *x, *l;
    double *y;
    PetscInt n;
    VecDuplicate(u, &lower), VecDuplicate(u, &upper), VecGetLocalSize(u, &n);
    PetscCall(bounds(snes, lower, upper));
    VecGetArrayRead(u, &x), VecGetArrayRead(lower, &l), VecGetArray(f, &y);
    for (PetscInt i = 0; i < n; i++)
      if (x[i] <= l[i] + 1e-12) y[i] = fmin(y[i], 0);
    VecRestoreArrayRead(u, &x), VecRestoreArrayRead(lower, &l), VecRestoreArray(f, &y);
    VecDestroy(&lower), VecDestroy(&upper);
  }
  PetscCall(VecNorm(f, NORM_2, norm));
  return VecDestroy(&f);
}

int main(int argc, char **argv) {
  PetscInt cells = 256, sequence = 0, steps, linear;
  PetscBool from_file;
  char path[PETSC_MAX_PATH_LEN];
  double first, last, top, residual = 1e-8;
  SNES snes;
  Vec u;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-problem", names, 5, &problem, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-dim", &dim, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &cells, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-snes_grid_sequence", &sequence, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-system", path, sizeof path, &from_file));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-residual", &residual, NULL));
  PetscCall(from_file ? on_system(path, &snes, &u) : problem == CHANNELS ? on_channels(cells, &snes, &u) : on_grid(cells, &snes, &u));
  PetscCall(residual_norm(snes, u, &first));
  if (sequence) PetscCall(on_grid(cells >> sequence, &snes, &u));
  PetscCall(SNESSetTolerances(snes, residual * first, 0, 0, 500, -1));
  PetscCall(SNESSetFromOptions(snes));

  PetscCall(PetscBarrier(NULL));
  double start = MPI_Wtime();
  PetscCall(SNESSolve(snes, NULL, u));
  double seconds = MPI_Wtime() - start;

  PetscCall(SNESGetSolution(snes, &u));
  PetscCall(residual_norm(snes, u, &last));
  PetscCall(VecMax(u, NULL, &top));
  PetscCall(SNESGetIterationNumber(snes, &steps));
  PetscCall(SNESGetLinearSolveIterations(snes, &linear));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                        "{\"converged\": %s, \"seconds\": %.4f, \"iterations\": %d, \"linear_iterations\": %d, "
                        "\"relative_residual\": %.2e, \"max\": %.10e}\n",
                        last <= 1.01 * residual * first ? "true" : "false", seconds, (int)steps, (int)linear, last / first, top));
  return PetscFinalize();
}
