/* Replicates of an experiment, forwards in time, with the records of experiment.py.

   Here time is counted in generations. A step lasts unit × 2^level, and is as long as the present population
   allows. Under serial dilution the unit is one cycle, which is followed exactly unless effects are weak. */
#include "forward.c"

enum { NEEDS_LAW = TOO_LONG + 1, NEEDS_SITES, PAUSED };
enum { LEVELS = 64, ROWS = 2048 };
/* Up to this level, steps are single cycles. Beyond it, effects are weak enough for an effective size. */
#define LAST_SINGLE_LEVEL 1
/* The fewest steps before any time that is asked for, and the most that pairs may merge in one step. */
#define LEAST_STEPS 32
#define MOST_DRIFT 0.02
/* A step is kept short for a while after the population needed that, since each change costs accuracy. */
#define HASTE_KEPT 0.97
/* A Poisson count above this is drawn with three moments. A smaller transfer than that has an exact size. */
#define MANY_COPIES 10.0
#define SMALL_TRANSFER 50

/* The mutations of one step, from the sites of one row. `made` is each chance times the mutations behind it.
   Both have BLOCK zeros on either side. `thinning` multiplies drift, and `drift` is in sites per generation.
   `silent` mutations arise in a step without changing the class. */
typedef struct { const double *chances, *made; int64_t lowest, highest; double drift, loss, sweep, gain, thinning, silent; } Law;

typedef struct {
  double spacing, unit, first_step;
  double growth_step, spread_step, gain_step; /* the longest step times the lead, the spread and the largest gain */
  const double *fitness;                      /* of the sites from 0 on, if epistasis makes them uneven */
  int64_t sites;
  double row_origin, rows_per_fitness;
  const Law **laws;                           /* by level and row; NULL until asked for */
  const double *start;                        /* shares, up to the site 0 */
  int64_t start_width;
  double bottleneck, log_factor;              /* 0 without dilution */
  double lag;                                 /* discrete generations establish a lead a less often, by 1 + lag × a */
  const double *knots, *drift;                /* the integral of b/N up to some times */
  int64_t knot_count;
  double least_drift;
  const double *times, *normals;
  int64_t time_count;
  uint64_t seed;
  int64_t replicate, end, running, wanted;    /* `wanted` is the index of the law that is missing */
  double pause, time;
  double *means, *counts;                     /* of the present replicate, and of those after it */
} Plan;

typedef struct { const Law *law; int site; double size, carried, varied; } Source;

typedef struct {
  Population now;
  int level, next_time, source_count;
  double shift;                               /* of all sites, by less than one */
  double drifted, haste, mean, count;
  Source sources[MOST_SITES];
  double x[MOST_SITES], unchanged[MOST_SITES];
  double carried[MOST_SITES + BLOCK], varied[MOST_SITES + BLOCK]; /* mean and variance of a class's mutations */
} Culture;

int64_t culture_bytes(void) { return sizeof(Culture); }

static inline double fitness_at(const Plan *plan, int64_t site) { return plan->sites && site > 0 ? plan->fitness[site] : site * plan->spacing; }
static inline int is_single(const Plan *plan, int level) { return plan->bottleneck && level <= LAST_SINGLE_LEVEL; }
static inline double step_of(const Plan *plan, int level) { return plan->unit * (double)((uint64_t)1 << level); }

static double drift_until(const Plan *plan, double time) {
  int i = 1 + search(plan->knots + 1, plan->knot_count - 1, time);
  return plan->drift[i - 1] + (time - plan->knots[i - 1]) * (plan->drift[i] - plan->drift[i - 1]) / (plan->knots[i] - plan->knots[i - 1]);
}

static int level_from(const Plan *plan, double time, double haste, double thinning) {
  int level = ilogb(fmin(1 / haste, fmax(time / LEAST_STEPS, plan->first_step)) / plan->unit);
  level = level < 0 ? 0 : level >= LEVELS ? LEVELS - 1 : level;
  while (level && !is_single(plan, level) && thinning * (drift_until(plan, time + step_of(plan, level)) - drift_until(plan, time)) > MOST_DRIFT) level--;
  return is_single(plan, level) ? 0 : level;
}

/* List the occupied classes with their laws, and widen the population to all that they can reach.
   Nothing has changed if this asks for more. */
static int reach_out(Plan *plan, Culture *culture) {
  Population *now = &culture->now;
  int64_t low = 0, high = 0, count = 0;
  if (plan->sites && now->first + now->width + MOST_SITES >= plan->sites) return NEEDS_SITES;
  for (int i = 0; i < now->width; i++) {
    if (!now->sizes[i]) continue;
    double row = plan->sites ? (fitness_at(plan, now->first + i) - plan->row_origin) * plan->rows_per_fitness : 0;
    const Law *law = plan->laws[plan->wanted = culture->level * ROWS + (row < 0 ? 0 : row < ROWS ? (int)row : ROWS - 1)];
    if (!law) return NEEDS_LAW;
    culture->sources[count++] = (Source){law, i, now->sizes[i], culture->carried[i], culture->varied[i] + law->silent};
    if (i + law->lowest < low) low = i + law->lowest;
    if (i + law->highest > high) high = i + law->highest;
  }
  if (high - low >= MOST_SITES) return TOO_WIDE;
  for (int k = 0; k < count; k++) culture->sources[k].site -= low;
  culture->source_count = count, now->first += low, now->width = high - low + 1;
  return DONE;
}

static void half_growths(const Plan *plan, Culture *culture, double step) {
  Population *now = &culture->now;
  double ratio = exp(plan->spacing * step / 2), gain = exp((fitness_at(plan, now->first) - now->centre) * step / 2);
  for (int i = 0; i < now->width; i++, gain *= ratio) {
    culture->x[i] = fitness_at(plan, now->first + i) - now->centre;
    now->gains[i] = plan->sites ? exp(culture->x[i] * step / 2) : gain;
  }
}

/* Half the growth, mutation and the other half. It leaves shares in `sizes`, and x relative to their mean. */
static void grow_and_mutate(Culture *culture) {
  Population *now = &culture->now;
  Source *end = culture->sources + culture->source_count;
  double total = 0, first = 0, second = 0;
  memset(culture->unchanged, 0, now->width * sizeof(double));
  for (Source *from = culture->sources; from < end; from++) {
    from->size *= now->gains[from->site];
    culture->unchanged[from->site] = from->size * from->law->chances[BLOCK - from->law->lowest];
  }
  for (int site = 0; site < now->width; site += BLOCK) {
    double sums[BLOCK] = {0}, counts[BLOCK] = {0}, variances[BLOCK] = {0};
    for (const Source *from = culture->sources; from < end; from++) {
      const Law *law = from->law;
      int64_t tap = BLOCK + site - from->site - law->lowest;
      if (tap <= 0 || site - from->site > law->highest) continue;
      const double *chances = law->chances + tap, *made = law->made + tap, size = from->size;
      const double old = size * from->carried, varied = size * from->varied;
#pragma omp simd
      for (int k = 0; k < BLOCK; k++) {
        sums[k] += size * chances[k], variances[k] += varied * chances[k];
        counts[k] += old * chances[k], counts[k] += size * made[k];
      }
    }
    memcpy(now->arrivals + site, sums, sizeof sums), memcpy(culture->carried + site, counts, sizeof counts);
    memcpy(culture->varied + site, variances, sizeof variances);
  }
#pragma omp simd reduction(+ : total, first, second)
  for (int i = 0; i < now->width; i++) {
    double size = now->sizes[i] = now->arrivals[i] * now->gains[i];
    total += size, first += size * culture->x[i], second += size * culture->x[i] * culture->x[i];
  }
  double move = first / total, scale = 1 / total;
  now->centre += move, now->variance = fmax(second * scale - move * move, 0);
  for (int i = 0; i < now->width; i++) now->sizes[i] *= scale, culture->x[i] -= move;
  now->updates += 16 + now->width * (0.5 + culture->source_count / 100.0);
}

static inline double copies(Population *now, double mean) {
  if (mean < MANY_COPIES) return poisson(now, mean);
  double z = normal(&now->random);
  return mean + sqrt(mean) * z + (z * z - 1) / 6;
}

/* An early mutant leaves several copies. Each copy draws its mutant, which then counts for one over their number. */
static double new_mutants(const Plan *plan, Population *now, double mean, double log_growth, double growth) {
  double total = 0;
  for (int left = poisson(now, mean); left--;) {
    double gained = log1p(uniform(&now->random) * (growth - 1));
    double clone = 1 + copies(now, exp(gained + plan->log_factor * (gained / log_growth - 1)));
    if (clone == 1 || clone * uniform(&now->random) < 1) total += clone;
  }
  return total;
}

static void transfer(const Plan *plan, Culture *culture, double size) {
  Population *now = &culture->now;
  if (size < SMALL_TRANSFER) {
    for (int i = 0; i < now->width; i++) now->parents[i] = now->sizes[i] + (i ? now->parents[i - 1] : 0), now->sizes[i] = 0;
    for (int left = fmax(size + uniform(&now->random), 1); left--;)
      now->sizes[search(now->parents, now->width, now->parents[now->width - 1] * uniform(&now->random))]++;
    return;
  }
  for (int i = 0; i < now->width; i++) {
    double mean = size * now->sizes[i], log_growth = culture->x[i] * plan->unit, growth = 1 + now->gains[i] * now->gains[i];
    if (mean < now->wait && mean < 1) now->wait -= mean, now->sizes[i] = 0;
    else if (log_growth > 1e-9 && mean < fmin(growth, SMALL_TRANSFER)) {
      double old = mean * fmin(culture->unchanged[i] / now->arrivals[i], 1);
      now->sizes[i] = copies(now, old) + new_mutants(plan, now, mean - old, log_growth, exp(log_growth));
    } else now->sizes[i] = copies(now, mean);
  }
}

/* The mean number of mutations in a class. One that was just founded has those of one parent, not their mean. */
static double carried_by(Culture *culture, int site) {
  Population *now = &culture->now;
  if (!culture->unchanged[site] && culture->x[site] > 0 && now->sizes[site] < MANY_COPIES) {
    double left = now->arrivals[site] * uniform(&now->random);
    for (const Source *from = culture->sources; from < culture->sources + culture->source_count; from++) {
      int64_t move = site - from->site, tap = BLOCK + move - from->law->lowest;
      if (move >= from->law->lowest && move <= from->law->highest && (left -= from->size * from->law->chances[tap]) < 0)
        return from->carried + from->law->made[tap] / from->law->chances[tap];
    }
  }
  return culture->carried[site] / now->arrivals[site];
}

/* Drift turns this `share` of the variance within a class into a change of its mean. */
static void drift_silently(Culture *culture, int site, double share) {
  double variance = culture->varied[site] / culture->now.arrivals[site], lost = variance * share;
  if (lost > 1e-12) culture->carried[site] += share == 1 ? copies(&culture->now, lost) - lost : sqrt(lost) * normal(&culture->now.random);
  culture->varied[site] = variance - lost;
}

/* Drop the empty ends, and write down the times that this step has passed. */
static int census(Plan *plan, Culture *culture, double step, double drift) {
  Population *now = &culture->now;
  double total = 0, mean = 0, count = 0;
  int low = 0, high = now->width;
  for (int i = 0; i < high; i++) {
    if (!now->sizes[i]) continue;
    culture->carried[i] = carried_by(culture, i), drift_silently(culture, i, fmin(2 / (now->survivors[i] + 1), 1));
    total += now->sizes[i], mean += now->sizes[i] * culture->x[i], count += now->sizes[i] * culture->carried[i];
  }
  if (!(total > 0 && total < INFINITY)) return TOO_WIDE;
  while (!now->sizes[high - 1]) high--;
  /* While mutants are that rare, they are all there is to count. */
  while (now->sizes[low] <= LEAST_SHARE * (count > 0 ? fmin(total, 1e4 * count) : total)) low++;
  memmove(now->sizes, now->sizes + low, (high - low) * sizeof(double));
  memmove(culture->carried, culture->carried + low, (high - low) * sizeof(double));
  memmove(culture->varied, culture->varied + low, (high - low) * sizeof(double));
  now->first += low, now->width = high - low, culture->shift += drift * step;
  int64_t top = now->first + now->width - 1, whole = culture->shift;
  double spacing = plan->sites ? fitness_at(plan, top + 1) - fitness_at(plan, top) : plan->spacing;
  mean = now->centre + mean / total + culture->shift * spacing, count /= total;
  now->first += whole, now->centre += whole * spacing, culture->shift -= whole;
  for (; culture->next_time < plan->time_count && plan->times[culture->next_time] <= plan->time + step * (1 + 1e-6); culture->next_time++) {
    double part = (plan->times[culture->next_time] - plan->time) / step;
    *plan->means++ = culture->mean + part * (mean - culture->mean);
    *plan->counts++ = culture->count + part * (count - culture->count);
  }
  plan->time += step, culture->mean = mean, culture->count = count;
  return DONE;
}

/* Branching stands for the drift until the middle of the next step. It gives the number of classes left. */
static int branch_out(const Plan *plan, Culture *culture, const Law *law, double step) {
  Population *now = &culture->now;
  double end = plan->time + step, until = end + (is_single(plan, culture->level) ? 0 : step_of(plan, culture->level) / 2);
  double half = (until - culture->drifted) / 2, drift = drift_until(plan, until) - drift_until(plan, culture->drifted);
  double families = 2 / (fmax(drift, 2 * half * plan->least_drift) * law->thinning) + 1;
  /* When the step changes, the middle of that time is not the present. */
  double early = fabs(half - step / 2) > 1e-3 * step ? end + half - until : 0;
  int classes = 0;
  for (int i = 0; i < now->width; i++) {
    double lead = fmax(culture->x[i] - law->loss, 0), late = plan->lag * lead;
    double family = family_at(lead * half) * (1 + late * (1 + late / 2));
    if ((now->sizes[i] *= families)) branch_class(now, i, early ? family * exp(lead * early) : family);
    classes += now->sizes[i] > 0;
  }
  culture->drifted = until;
  return classes;
}

/* A clone in which no mutant arose repeats that step until one does. It gives the number of repeats. */
static double rest(const Plan *plan, Culture *culture, double step, double hazard) {
  const Source *clone = culture->sources;
  double longest = fmin(plan->times[culture->next_time] - plan->time - 2 * step, plan->time);
  double steps = fmax(floor(fmin(culture->now.wait / (hazard + 1e-300), longest / step)), 0);
  culture->now.wait -= steps * hazard, culture->drifted += steps * step;
  culture->carried[clone->site] += steps * clone->size * clone->law->made[BLOCK - clone->law->lowest];
  culture->varied[clone->site] += steps * clone->law->silent * culture->now.arrivals[clone->site];
  culture->now.survivors[clone->site] /= 1 + steps;
  return steps;
}

static int live(Plan *plan, Culture *culture) {
  Population *now = &culture->now;
  int level = culture->level, single = is_single(plan, level), status = reach_out(plan, culture);
  if (status) return status;
  double step = step_of(plan, level), end = plan->time + step;
  half_growths(plan, culture, step), grow_and_mutate(culture);
  const Source *best = culture->sources + culture->source_count - 1, *bulk = best;
  while (bulk > culture->sources && culture->x[bulk->site - 1] > 0) bulk--;
  const Law *law = bulk->law;
  double growth = fmax(culture->x[best->site] - law->loss, 0) + law->sweep;
  double haste = fmax(fmax(growth / plan->growth_step, sqrt(now->variance) / plan->spread_step), law->gain / plan->gain_step);
  culture->haste = fmax(haste, HASTE_KEPT * culture->haste);
  culture->level = level_from(plan, end, culture->haste, law->thinning);
  if (single) {
    transfer(plan, culture, plan->bottleneck / law->thinning), culture->drifted = end;
    /* Single cells drift as little as twice as many families of random size. */
    for (int i = 0; i < now->width; i++) now->survivors[i] = 2 * now->sizes[i] - 1;
  } else {
    double wait = now->wait;
    int steady = plan->knot_count == 2 && culture->level == level && fabs((end - culture->drifted) / step - 0.5) < 1e-3;
    if (branch_out(plan, culture, law, step) == 1 && culture->source_count == 1 && now->sizes[best->site] && steady && culture->haste == haste)
      step *= 1 + rest(plan, culture, step, wait - now->wait);
  }
  return census(plan, culture, step, law->drift);
}

static void seed(Population *now, uint64_t seed, int64_t replicate, const double *normals) {
  now->random = (Random){seed + 0x9e3779b97f4a7c15u * replicate, normals};
  now->random.state = bits(&now->random), now->wait = exponential(&now->random), now->parents = now->padded + BLOCK;
}

static void inoculate(Plan *plan, Culture *culture) {
  Population *now = &culture->now;
  seed(now, plan->seed, plan->replicate, plan->normals);
  now->width = plan->start_width, now->first = 1 - now->width, now->centre = 0;
  for (int i = 0; i < now->width; i++)
    now->sizes[i] = plan->start[i], culture->carried[i] = culture->varied[i] = 0, now->centre += plan->start[i] * fitness_at(plan, now->first + i);
  culture->next_time = culture->shift = culture->drifted = culture->haste = culture->count = plan->time = 0;
  culture->mean = now->centre, culture->level = level_from(plan, 0, 0, 1), plan->running = 1;
}

/* After any status but DONE and TOO_WIDE, another call goes on from where this one stopped. */
int evolve(Plan *plan, Culture *culture) {
  culture->now.updates = 0;
  for (; plan->replicate < plan->end; plan->replicate++, plan->running = 0) {
    if (!plan->running) inoculate(plan, culture);
    while (culture->next_time < plan->time_count) {
      int status = culture->now.updates > plan->pause ? PAUSED : live(plan, culture);
      if (status) return status;
    }
  }
  return DONE;
}

/* The position of an invasion's front, in sites, after each of `count` numbers of steps. It goes on from
   the last call, unless `fresh`. */
int follow_front(const Rules *rules, Culture *culture, uint64_t key, int64_t replicate, int fresh, const double *steps, double *positions, int64_t count) {
  Population *now = &culture->now;
  if (fresh) now->rules = rules, now->pace = 0, seed(now, key, replicate, rules->normals), reset(now, 0);
  for (int64_t k = 0; k < count; positions[k++] = now->centre)
    for (double left = steps[k], taken; left > 0; left--) {
      /* No history is kept, so each row overwrites the last. */
      now->free_cells = (float *)culture->sources, now->newest = (Row *)(culture->sources + MOST_SITES);
      int status = step(now, 1, &taken);
      if (status) return status;
    }
  return DONE;
}
