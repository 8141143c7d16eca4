/* Trials in which a share of a stationary population turns into a variant, until one of the two is gone. */
#include "forward.c"

typedef struct {
  uint64_t seed;
  double share;                   /* of each class that turns into the variant */
  double family;                  /* the size of a variant's family, in the resident's families */
  const double *advantages;       /* its further growth over half a step, by its age in steps; the last lasts */
  int64_t ages, burn_in, gap, most_trials, most_wins;
  double most_updates;
  /* Results. */
  int64_t trials, wins;
  double updates;
} Contest;

typedef struct { Population background, resident, variant, both; } Arena;

static void copy(Population *to, const Population *from, double factor) {
  to->first = from->first, to->width = from->width, to->centre = from->centre, to->pace = from->pace;
  for (int i = 0; i < from->width; i++) to->parents[i] = factor * from->parents[i];
}

/* Branch, and keep as the next parents the classes that can leave descendants. */
static void reproduce(Population *now, int64_t back) {
  branch(now);
  int low = back > now->first ? back - now->first : 0, high = now->width;
  double total = 0;
  while (high > 0 && !now->sizes[high - 1]) high--;
  for (int i = low; i < high; i++) total += now->sizes[i];
  while (low < high && now->sizes[low] <= (now->rules->points ? 0 : LEAST_SHARE * total)) low++;
  for (int i = low; i < high; i++) now->parents[i - low] = now->sizes[i] * now->gains[i];
  now->first += low, now->width = high > low ? high - low : 0;
}

static void grow(Population *now) { (now->rules->points ? grow_ahead_of_front : grow_by_fitness)(now); }

static int64_t back_of(const Population *now) {
  return now->first + (now->rules->points ? back_of_front(now, now->width) : 0);
}

static int step_alone(Population *now) {
  int status = mutate(now);
  if (!status) grow(now), reproduce(now, back_of(now));
  return status;
}

/* The two grow as one population, in which a variant counts for its greater growth. */
static int step_together(Arena *arena, double family, double advantage) {
  Population *resident = &arena->resident, *variant = &arena->variant, *both = &arena->both;
  const Rules *rules = resident->rules;
  if (mutate(resident) || mutate(variant)) return TOO_WIDE;
  both->first = fmin(resident->first, variant->first);
  both->width = fmax(resident->first + resident->width, variant->first + variant->width) - both->first;
  if (both->width > MOST_SITES) return TOO_WIDE;
  int old = resident->first - both->first, new = variant->first - both->first;
  double boost = exp(advantage), share = 0;
  memset(both->arrivals, 0, both->width * sizeof(double));
  memcpy(both->arrivals + old, resident->arrivals, resident->width * sizeof(double));
  for (int i = 0; i < variant->width; i++) {
    double x = variant->first + i - both->centre - both->pace;
    variant->gains[i] = boost * (rules->points ? at_front(rules, variant->rules->gains, x) / at_front(rules, rules->gains, x) : 1);
    both->arrivals[new + i] += family * (variant->arrivals[i] *= variant->gains[i]);
  }
  grow(both);
  for (int i = 0; i < resident->width; i++) {
    resident->sizes[i] = resident->arrivals[i] * both->sizes[old + i] / (both->arrivals[old + i] + 1e-300);
    resident->gains[i] = both->gains[old + i];
  }
  for (int i = 0; i < variant->width; i++) {
    share += variant->sizes[i] = variant->arrivals[i] * both->sizes[new + i] / (both->arrivals[new + i] + 1e-300);
    variant->gains[i] *= both->gains[new + i];
  }
  /* The sites at which each grows no faster than the mean. */
  double lead = rules->points ? 0 : advantage / rules->half_growth;
  resident->centre = both->centre + lead * share * family / rules->families, variant->centre = resident->centre - lead;
  int64_t back = back_of(both);
  reproduce(resident, back), reproduce(variant, back);
  return DONE;
}

static double work(const Arena *arena) {
  return arena->background.updates + arena->resident.updates + arena->variant.updates + arena->both.updates;
}

static int try_all(Arena *arena, Contest *contest) {
  int status = DONE;
  for (int64_t steps = contest->burn_in; !status; steps = contest->gap) {
    if (contest->trials >= contest->most_trials || contest->wins >= contest->most_wins) break;
    if (work(arena) > contest->most_updates) break;
    while (!status && steps--) status = work(arena) > 2 * contest->most_updates ? TOO_LONG : step_alone(&arena->background);
    copy(&arena->resident, &arena->background, 1 - contest->share);
    copy(&arena->variant, &arena->background, contest->share / contest->family);
    arena->both.centre = arena->background.centre, arena->both.pace = arena->background.pace;
    for (int64_t age = 0; !status && arena->resident.width && arena->variant.width; age += age + 1 < contest->ages)
      status = work(arena) > 2 * contest->most_updates ? TOO_LONG : step_together(arena, contest->family, contest->advantages[age]);
    if (!status) contest->trials++, contest->wins += !arena->resident.width;
  }
  return status;
}

int compete(const Rules *resident, const Rules *variant, Contest *contest) {
  Arena *arena = calloc(1, sizeof *arena);
  if (!arena) return NO_MEMORY;
  Random seeds = {contest->seed, NULL};
  Population *all[] = {&arena->background, &arena->resident, &arena->variant, &arena->both};
  for (int k = 0; k < 4; k++) {
    all[k]->rules = all[k] == &arena->variant ? variant : resident, all[k]->parents = all[k]->padded + BLOCK;
    all[k]->random = (Random){bits(&seeds), resident->normals}, all[k]->wait = exponential(&all[k]->random);
  }
  reset(&arena->background, 0);
  int status = try_all(arena, contest);
  contest->updates = work(arena);
  free(arena);
  return status;
}
