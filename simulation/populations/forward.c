/* The population, step by step: mutation, half the growth, branching, and the other half. */
#include "engine.h"

/* Above these numbers of families, one normal variable gives three moments of a class's size. */
#define MANY_EXPECTED 24.0
#define MANY_SURVIVING 6
/* Classes behind the bulk that hold less of the population are never sampled, and leave no descendants. */
#define LEAST_SHARE 1e-7
/* Sites whose sums stay in registers. */
#define BLOCK 16

typedef struct {
  const Rules *rules;
  Random random;
  int64_t first;
  int width, resting;
  double centre;   /* the mean fitness, or the front */
  double pace;     /* the front's last move */
  double variance, wait;
  double until_sweep, hidden_advance;
  double updates;
  Row *oldest, *newest; /* rows fill the memory from its end, and their cells from its start */
  float *free_cells;
  double padded[MOST_SITES + 2 * BLOCK], *parents;
  double arrivals[MOST_SITES + BLOCK], gains[MOST_SITES], sizes[MOST_SITES], survivors[MOST_SITES];
} Population;

/* The first index whose value is above `value`, or else the last. */
static inline int search(const double *rising, int count, double value) {
  int low = 0, high = count - 1;
  while (low < high) {
    int middle = (low + high) / 2;
    if (rising[middle] > value) high = middle; else low = middle + 1;
  }
  return low;
}

static int mutate(Population *now) {
  const Rules *rules = now->rules;
  int taps = rules->highest - rules->lowest + 1, width = now->width + taps - 1;
  if (width > MOST_SITES) return TOO_WIDE;
  memset(now->parents + now->width, 0, BLOCK * sizeof(double));
  for (int site = 0; site < width; site += BLOCK) {
    double sums[BLOCK] = {0};
    int from = site < now->width ? 0 : site - now->width + 1, to = site + BLOCK < taps ? site + BLOCK : taps;
    for (int tap = from; tap < to; tap++) {
      const double chance = rules->jumps[tap], *source = now->parents + site - tap;
#pragma omp simd
      for (int k = 0; k < BLOCK; k++) sums[k] += chance * source[k];
    }
    memcpy(now->arrivals + site, sums, sizeof sums);
  }
  now->updates += 8 + 0.3 * width + now->width * (0.7 + taps / 80.0);
  now->first += rules->lowest, now->width = width;
  return DONE;
}

static void grow_by_fitness(Population *now) {
  const double *gains = now->rules->gains;
  double total = 0, first = 0, second = 0, guess = now->centre - now->first;
#pragma omp simd reduction(+ : total, first, second)
  for (int i = 0; i < now->width; i++) {
    double size = now->arrivals[i] * gains[i], x = i - guess;
    total += size, first += size * x, second += size * x * x;
  }
  double move = first / total, scale = now->rules->families / total;
  double level = exp(-now->rules->half_growth * (guess + move));
  now->centre += move;
  /* The noise of this step takes 2 / families of the variance, and this is its middle. */
  now->variance = fmax(second / total - move * move, 0) * (1 - 1 / now->rules->families);
  for (int i = 0; i < now->width; i++)
    now->sizes[i] = now->arrivals[i] * gains[i] * scale, now->gains[i] = gains[i] * level;
}

static inline double at_front(const Rules *rules, const double *table, double x) {
  double place = x * rules->points_per_site + 0.5 * (rules->points - 1);
  if (place <= 0) return table[0];
  if (place >= rules->points - 1) return table[rules->points - 1];
  int point = (int)place;
  return table[point] + (place - point) * (table[point + 1] - table[point]);
}

static double surplus_ahead(const Population *now, double front) {
  const Rules *rules = now->rules;
  double total = 0;
  for (int i = 0; i < now->width; i++)
    total += now->arrivals[i] * at_front(rules, rules->gains, i - front) * at_front(rules, rules->weights, i - front);
  return total / rules->families - 1;
}

/* The front stands where the fixed size lies ahead of it. It is found by the Illinois rule. */
static void grow_ahead_of_front(Population *now) {
  double a = fmax(now->centre + now->pace - now->first, 0), at_a = surplus_ahead(now, a), b = a, at_b = at_a;
  for (double reach = 0.25; at_a * at_b > 0 && (b > 0 || at_b > 0) && fabs(at_b) > 1e-4; reach *= 2)
    a = b, at_a = at_b, b = fmax(a + copysign(reach, at_a), 0), at_b = surplus_ahead(now, b);
  for (int tries = 0; at_a * at_b < 0 && fabs(at_b) > 1e-4 && tries < 40; tries++) {
    double c = b - at_b * (b - a) / (at_b - at_a), at_c = surplus_ahead(now, c);
    if (at_c * at_b < 0) a = b, at_a = at_b; else at_a /= 2;
    b = c, at_b = at_c;
  }
  now->pace += 0.25 * (now->first + b - now->centre - now->pace), now->centre = now->first + b;
  for (int i = 0; i < now->width; i++) {
    now->gains[i] = at_front(now->rules, now->rules->gains, i - b);
    now->sizes[i] = now->arrivals[i] * now->gains[i] / (1 + at_b);
  }
  now->updates += now->width;
}

static inline int poisson(Population *now, double mean) {
  int count = 0;
  if (mean < 1) { /* Rare events share one waiting time, so a site without any costs one subtraction. */
    for (now->wait -= mean; now->wait < 0; now->wait += exponential(&now->random)) count++;
    return count;
  }
  double term = exp(-mean), left = uniform(&now->random) - term;
  while (left > 0 && count < 200) left -= term *= mean / ++count;
  return count;
}

static inline double gamma_of(Random *random, int shape) {
  if (shape > MANY_SURVIVING) {
    double v = 1 / (9.0 * shape), root = 1 - v + normal(random) * sqrt(v);
    return shape * root * root * root;
  }
  double product = 1;
  while (shape--) product *= uniform(random);
  return -log(product);
}

/* A class that grows has fewer and larger families, by sinh(a) / a. So it establishes as it should. */
static inline double family_at(double a) { return a > 0 ? 1 + a * a * (1 / 6.0 + a * a * (1 / 120.0)) : 1; }

static inline double family_size(const Population *now, int i) {
  const Rules *rules = now->rules;
  double a = (rules->points ? now->gains[i] - 1 : rules->half_growth * (i + now->first - now->centre)) - rules->half_loss;
  return family_at(a);
}

/* The exact step of branching: a Poisson number of families survive, with exponential sizes. */
static inline void branch_class(Population *now, int i, double family) {
  double expected = now->sizes[i] / family;
  if (expected > MANY_EXPECTED) {
    double root = sqrt(expected), after = root + normal(&now->random) * M_SQRT1_2;
    now->sizes[i] = family * (after * after - 0.5), now->survivors[i] = root * after - 0.5;
  } else {
    int count = poisson(now, expected);
    now->sizes[i] = count ? family * gamma_of(&now->random, count) : 0, now->survivors[i] = count;
    now->updates += expected < 1 ? 0 : 4;
  }
}

static void branch(Population *now) {
  for (int i = now->width - 1; i >= 0; i--) branch_class(now, i, family_size(now, i));
}

/* Keep the sites from `low` up to `high` as the next parents, and as a row of the history. */
static int record(Population *now, int low, int high, double steps) {
  int width = high - low;
  Row *row = now->newest - 1;
  if ((char *)(now->free_cells + 3 * width) > (char *)row) return HISTORY_FULL;
  *row = (Row){now->free_cells, now->first + low, width, steps};
  for (int i = 0; i < width; i++) {
    parents(row)[i] = now->parents[i] = now->sizes[low + i] * now->gains[low + i];
    survivors(row)[i] = now->survivors[low + i], arrivals(row)[i] = now->arrivals[low + i];
  }
  memmove(now->sizes, now->sizes + low, width * sizeof(double));
  now->newest = row, now->free_cells += 3 * width, now->first += low, now->width = width;
  return DONE;
}

/* Put the population of the start in place of the present one, with its best class at the site `top`. */
static void reset(Population *now, int64_t top) {
  const Rules *rules = now->rules;
  double mean = 0;
  now->width = rules->start_width, now->first = top + 1 - now->width;
  for (int i = 0; i < now->width; i++) mean += i * rules->start[i] / rules->families;
  for (int i = 0; i < now->width; i++) now->parents[i] = rules->start[i] * exp(rules->half_growth * (i - mean));
  now->centre = now->first + (rules->points ? rules->back : mean);
}

static int is_at_rest(const Population *now) {
  const Rules *rules = now->rules;
  int top = now->width - 1, best = rules->start_width - 1;
  if (!rules->rests || !best) return rules->rests && !top;
  if (fabs(now->sizes[top] / rules->start[best] - 1) > rules->rest_tolerance) return 0;
  /* A class on its way to fixation also passes through that size, but a site or more further ahead. */
  double lead = 0;
  for (int i = 0; i < best; i++) lead += (best - i) * rules->start[i] / rules->families;
  return fabs(now->first + top - now->centre - lead) < 0.25;
}

/* The first site to keep behind an invasion's front. */
static int back_of_front(const Population *now, int high) {
  double centre = now->centre - now->first, behind = 0;
  int low = (int)fmin(centre, high - 1);
  while (low > 0 && (centre - low < now->rules->back || (behind < now->rules->reserve && centre - low < MOST_SITES / 4)))
    behind += now->sizes[--low];
  return low;
}

/* Take one step, or at rest all those before the next mutant family, but at most `most`. */
static int step(Population *now, double most, double *taken) {
  const Rules *rules = now->rules;
  if (now->resting) reset(now, now->first + now->width - 1);
  int low = -rules->lowest, high = low + now->width, status = mutate(now);
  if (status) return status;
  (rules->points ? grow_ahead_of_front : grow_by_fitness)(now);
  if (now->resting) {
    double hazard = 1e-300;
    /* A balance already holds the carriers of costs. */
    for (int i = rules->start_width > 1 ? high : 0; i < now->width; i++)
      if (i < low || i >= high) hazard += now->sizes[i] / family_size(now, i);
    if ((*taken = fmin(floor(now->wait / hazard), most)) >= 1) {
      now->wait = fmax(now->wait - *taken * hazard, 0);
      /* Less the family that was added to make up for the spread in their number. */
      for (int i = low; i < high; i++) now->survivors[i] = fmax(now->sizes[i] - 1, 1);
      return record(now, low, high, *taken);
    }
  }
  branch(now);
  double least = rules->points ? 0 : LEAST_SHARE * rules->families;
  for (high = now->width; high > 1 && !now->sizes[high - 1];) high--;
  low = rules->points ? back_of_front(now, high) : 0;
  while (low < high - 1 && now->sizes[low] <= least) low++;
  status = record(now, low, high, *taken = 1);
  now->resting = !status && is_at_rest(now);
  return status;
}

static void await_sweep(Population *now) {
  const Rules *rules = now->rules;
  now->until_sweep = rules->sweep_wait ? fmax(round(rules->sweep_steps + rules->sweep_wait * exponential(&now->random)), 1) : INFINITY;
}

/* From the start of a sweep until all but e^-8 of the others are gone. */
static double whole_sweep(const Rules *rules) { return ceil(rules->sweep_steps + 8 * rules->sweep_e_fold); }

/* A random individual founds the whole population. No sample sees this clone until its sweep is over. */
static int sweep(Population *now) {
  const Rules *rules = now->rules;
  double left = 0;
  int site = 0;
  for (int i = 0; i < now->width; i++) left += now->sizes[i];
  for (left *= uniform(&now->random); site < now->width - 1 && (left -= now->sizes[site]) > 0;) site++;
  now->sizes[site] = rules->families, now->gains[site] = 1, now->resting = 0;
  int status = record(now, site, site + 1, 0);
  now->centre = now->first, now->hidden_advance -= now->centre;
  for (double steps = whole_sweep(rules), taken; !status && steps > 0; steps -= taken) status = step(now, steps, &taken);
  now->hidden_advance += now->centre;
  await_sweep(now);
  return status;
}

static int advance(Population *now, double steps, Run *sums) {
  for (double taken; steps > 0; steps -= taken) {
    int status = now->until_sweep > 0 ? DONE : sweep(now);
    if (status || (status = step(now, fmin(steps, now->until_sweep), &taken))) return status;
    if (now->updates > sums->most_updates) return TOO_LONG;
    now->until_sweep -= taken;
    sums->variance += taken * now->variance, sums->lead += taken * (now->first + now->width - 1 - now->centre);
  }
  return DONE;
}
