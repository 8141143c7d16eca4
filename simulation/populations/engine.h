/* What Python hands to the compiled loops, field for field as in engine.py, and their random numbers.

   Time is counted in steps, and x in sites. Sizes are counted in families: the mean number of descendants,
   one step later, of an individual that has any. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { DONE, HISTORY_FULL, TOO_WIDE, NO_MEMORY, TOO_LONG };
enum { MOST_SITES = 8192, QUANTILES = 4096 };

typedef struct {
  double families;          /* the fixed size */
  const double *jumps;      /* the chance of each displacement in one step, from the lowest to the highest */
  int64_t lowest, highest;
  const double *start;      /* the first population, from its back */
  int64_t start_width;
  const double *gains;      /* the growth over half a step: at each site, or at each point of the front */
  double half_growth;       /* adaptation: the logarithm of the ratio of neighbouring gains */
  double half_loss;         /* what deleterious mutations take from the growth over half a step */
  int64_t rests;            /* whether `start` is a balance to which the population returns */
  double rest_tolerance;
  const double *weights;    /* invasion: how much an individual counts at each point of the front */
  int64_t points;           /* 0 for adaptation */
  double points_per_site, back;
  double reserve;           /* the families to keep behind the front, into which it may fall back */
  double sweep_wait, sweep_steps, sweep_e_fold; /* sudden sweeps, as in sudden.py; no wait means none */
  const double *ages, *clock; /* the time that counts for mergers, at some ages of the sample */
  int64_t clock_points;
  const double *normals;    /* equally likely values of a standard normal variable */
} Rules;

/* One step, or several equal ones, or with no steps the founder of a sudden sweep.
   Its `cells` hold three arrays of `width` numbers. */
typedef struct { float *cells; int64_t first, width; double steps; } Row;
static inline float *survivors(const Row *row) { return row->cells; }
static inline float *parents(const Row *row) { return row->cells + row->width; }
static inline float *arrivals(const Row *row) { return row->cells + 2 * row->width; }

typedef struct {
  uint64_t seed;
  double burn_in, gap, unsettled; /* steps before the first gap; between trees; in which no line is fixed yet */
  int64_t trees, samples, kept, keep_every;
  double most_updates;
  void *memory;
  int64_t bytes;
  /* Results. */
  double *lengths, *displacements;
  int32_t *tree_parents;
  double *tree_times, *tree_positions;
  double advance, variance, lead, ancestor_time, unfinished, updates, used;
} Run;

typedef struct { uint64_t state; const double *normals; } Random;

/* SplitMix64 */
static inline uint64_t bits(Random *random) {
  uint64_t z = random->state += 0x9e3779b97f4a7c15u;
  z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
  z = (z ^ z >> 27) * 0x94d049bb133111ebu;
  return z ^ z >> 31;
}
static inline double uniform(Random *random) { return ((int64_t)(bits(random) >> 12) + 0.5) * 0x1p-52; }
static inline double exponential(Random *random) { return -log(uniform(random)); }
static inline double normal(Random *random) { return random->normals[bits(random) % QUANTILES]; }
static inline int below(Random *random, int count) { return (int)(uniform(random) * count); }
