/* Lineages, traced back through the rows of a history. */
#include "forward.c"

typedef struct { int64_t site; double born; int node, leaves, next; } Lineage;

typedef struct {
  Population *history;
  Lineage *lineages;
  int count, nodes;
  int *members;
  double *depths, *lengths, *times;
  int32_t *parents; /* or NULL, if the tree is not kept */
  int heads[MOST_SITES], counts[MOST_SITES], mergers[MOST_SITES], visited[MOST_SITES];
  double cumulative[MOST_SITES];
} Tree;

/* Linear interpolation that goes on with slope 1. It turns ages into the clock of mergers, and back. */
static double convert(const double *from, const double *to, int count, double value) {
  if (value >= from[count - 1]) return to[count - 1] + (value - from[count - 1]);
  int i = search(from, count, value);
  return to[i - 1] + (value - from[i - 1]) * (to[i] - to[i - 1]) / (from[i] - from[i - 1]);
}
static double clock_at(const Rules *rules, double age) { return convert(rules->ages, rules->clock, rules->clock_points, age); }
static double age_at(const Rules *rules, double clock) { return convert(rules->clock, rules->ages, rules->clock_points, clock); }

/* Each parent's class is picked in proportion to its flow into this one, whose sum is `left` or more. */
static inline int64_t parent_site(const Rules *rules, const Row *before, int64_t site, double left) {
  const float *sizes = parents(before);
  int64_t own = site - before->first, last = before->width - 1, found = own < 0 ? 0 : own > last ? last : own;
  int64_t low = own - rules->highest > 0 ? own - rules->highest : 0;
  int64_t high = own - rules->lowest < last ? own - rules->lowest : last;
  const double *chance = rules->jumps + own - rules->lowest;
  for (int64_t i = own > low ? own : low; i <= high; i++)
    if ((left -= sizes[i] * chance[-i]) < 0) return before->first + i;
  for (int64_t i = own - 1 < high ? own - 1 : high; i >= low; i--)
    if ((left -= sizes[i] * chance[-i]) < 0) return before->first + i;
  /* Only rounding, or the start of a rest, leaves something over. The nearest class ahead takes it. */
  while (!sizes[found] && found < last) found++;
  return before->first + found;
}

static inline int64_t step_back(Population *history, const Row *row, const Row *before, int64_t site) {
  return parent_site(history->rules, before, site, uniform(&history->random) * arrivals(row)[site - row->first]);
}

/* Join two of the first `count` members at random. The last of those places is then free. */
static void merge(Tree *tree, int count, double age) {
  Random *random = &tree->history->random;
  int *members = tree->members, gone = below(random, count);
  Lineage *a = tree->lineages + members[gone];
  members[gone] = members[count - 1];
  Lineage *b = tree->lineages + members[below(random, count - 1)];
  if (age <= a->born || age <= b->born) age = nextafter(fmax(a->born, b->born), INFINITY);
  tree->lengths[a->leaves - 1] += age - a->born, tree->lengths[b->leaves - 1] += age - b->born;
  if (tree->parents) tree->parents[a->node] = tree->parents[b->node] = tree->nodes, tree->times[tree->nodes] = age;
  b->leaves += a->leaves, b->born = age, b->node = tree->nodes++, a->leaves = 0;
}

static void drop_merged(Tree *tree) {
  int kept = 0;
  for (int i = 0; i < tree->count; i++)
    if (tree->lineages[i].leaves) tree->lineages[kept++] = tree->lineages[i];
  tree->count = kept;
}

static int rising(const void *a, const void *b) { return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b); }

/* The lineages of a class fall on its surviving families as in Pólya's urn, and those of a family merge. */
static void coalesce(Tree *tree, const Row *row, double age, double steps) {
  const Rules *rules = tree->history->rules;
  Random *random = &tree->history->random;
  double start = clock_at(rules, age), span = clock_at(rules, age + steps) - start;
  int classes = 0, merged = 0;
  for (int i = 0; i < tree->count; i++) {
    int site = tree->lineages[i].site - row->first, earlier = tree->counts[site]++;
    tree->lineages[i].next = tree->heads[site], tree->heads[site] = i;
    if (!earlier) { tree->visited[classes++] = site; continue; }
    tree->mergers[site] += uniform(random) * (survivors(row)[site] + earlier * span) < (2 * earlier - tree->mergers[site]) * span;
  }
  while (classes--) {
    int site = tree->visited[classes], count = tree->counts[site], mergers = tree->mergers[site];
    tree->counts[site] = tree->mergers[site] = 0;
    if (!mergers) continue;
    /* The depths within a family are independent, as in any coalescent point process. */
    double crowding = 1 + (count - 1) * span / survivors(row)[site];
    for (int k = 0, i = tree->heads[site]; k < count; k++, i = tree->lineages[i].next) tree->members[k] = i;
    for (int k = 0; k < mergers; k++) {
      double u = uniform(random);
      tree->depths[k] = u / (u + (1 - u) * crowding);
    }
    if (mergers > 1) qsort(tree->depths, mergers, sizeof(double), rising);
    for (int k = 0; k < mergers; k++) merge(tree, count - k, age_at(rules, start + span * tree->depths[k]));
    merged = 1;
  }
  if (merged) drop_merged(tree);
}

/* Kingman's coalescent, for lineages that all stay in the best class of a population at rest. */
static void coalesce_at_rest(Tree *tree, const Row *row, double age, double steps) {
  const Rules *rules = tree->history->rules;
  double rate = 2.0 / survivors(row)[row->width - 1];
  double clock = clock_at(rules, age), end = clock_at(rules, age + steps);
  for (int i = 0; i < tree->count; i++) tree->members[i] = i;
  for (int count = tree->count; count > 1; count--) {
    if ((clock += exponential(&tree->history->random) / (rate * count * (count - 1) / 2)) > end) break;
    merge(tree, count, age_at(rules, clock));
  }
  drop_merged(tree);
}

/* The first `count` members join in the Yule tree of a sweep that had one established family at `age`. Its depths are
   logistic, given one shift for the whole sample. */
static void coalesce_in_sweep(Tree *tree, int count, double age) {
  Random *random = &tree->history->random;
  double share = pow(uniform(random), 1.0 / count), shift = log(share / (1 - share));
  for (int k = 0; k < count; k++) {
    double later = share * uniform(random);
    tree->depths[k] = age - tree->history->rules->sweep_e_fold * (shift + log((1 - later) / later));
  }
  qsort(tree->depths, count - 1, sizeof(double), rising);
  /* A sweep may be soft. A lineage then has an origin of its own, as in Ewens's formula. */
  double origins = tree->history->rules->sweep_e_fold / tree->history->rules->sweep_wait;
  for (int left = count; left > 1; left--)
    if (uniform(random) * (origins + left - 1) < origins)
      tree->members[below(random, left)] = tree->members[left - 1];
    else
      merge(tree, left, tree->depths[count - left]);
  drop_merged(tree);
}

static int all_in_best_class(const Tree *tree, const Row *row) {
  for (int i = 0; i < tree->count; i++)
    if (tree->lineages[i].site != row->first + row->width - 1) return 0;
  return 1;
}

static void sample(Tree *tree, int count, double *positions) {
  Population *now = tree->history;
  double total = 0, centre = now->centre - now->first;
  for (int i = 0; i < now->width; i++)
    tree->cumulative[i] = total += now->sizes[i] * (now->rules->points ? at_front(now->rules, now->rules->weights, i - centre) : 1);
  for (int i = 0; i < count; i++) {
    int site = search(tree->cumulative, now->width, total * uniform(&now->random));
    tree->lineages[i] = (Lineage){.site = now->first + site, .node = i, .leaves = 1};
    if (positions) positions[i] = site - centre;
  }
  tree->count = tree->nodes = count;
}

/* Shortly before a sudden sweep ends, some of the sample belong to its clone. */
static void sample_from_sweep(Tree *tree, double *positions) {
  Population *now = tree->history;
  const Rules *rules = now->rules;
  double age = whole_sweep(rules) - now->until_sweep - uniform(&now->random);
  if (age <= 0) return;
  double share = 1 / (1 + exp((rules->sweep_steps - age) / rules->sweep_e_fold));
  double gain = 0.5 / (rules->sweep_e_fold * rules->half_growth);
  int count = 0;
  for (int i = 0; i < tree->count; i++) {
    int inside = uniform(&now->random) < share;
    if (inside) tree->members[count++] = i;
    if (positions) positions[i] += (inside - share) * gain;
  }
  if (count > 1) coalesce_in_sweep(tree, count, age);
}

/* A sample is taken in the middle of a step. If the history ends first, the lineages left are joined there. */
static void trace(Tree *tree, Run *run) {
  Population *history = tree->history;
  double age = 0, part = 0.5;
  for (const Row *row = history->newest; tree->count > 1 && row < history->oldest; row++) {
    if (!row->steps) {
      for (int i = 0; i < tree->count; i++) tree->members[i] = i;
      coalesce_in_sweep(tree, tree->count, age);
    }
    for (double left = row->steps; left > 0 && tree->count > 1; left--, age += part, part = 1) {
      if (row->steps > 1 && all_in_best_class(tree, row))
        part += left - 1, left = 1, coalesce_at_rest(tree, row, age, part);
      else
        coalesce(tree, row, age, part);
      for (int i = 0; i < tree->count; i++)
        tree->lineages[i].site = step_back(history, row, left > 1 ? row : row + 1, tree->lineages[i].site);
      history->updates += 2 + 3 * tree->count;
    }
  }
  if (tree->count > 1) {
    for (int i = 0; i < tree->count; i++) tree->members[i] = i;
    for (int count = tree->count; count > 1; count--) merge(tree, count, age);
    drop_merged(tree), run->unfinished++;
  }
  run->ancestor_time += tree->lineages[0].born, history->updates += 8 * run->samples;
}

/* Count the displacements in each step of the line of descent, from where it is the ancestor of all. */
static void follow_line(Tree *tree, Run *run) {
  Population *history = tree->history;
  const Rules *rules = history->rules;
  double *counts = run->displacements - rules->lowest, age = 0, end = run->unsettled + run->trees * run->gap;
  sample(tree, 1, NULL);
  int64_t site = tree->lineages[0].site;
  for (const Row *row = history->newest; age < end && row < history->oldest; row++)
    for (double left = row->steps; left > 0; left--, age++) {
      if (left > 1 && site == row->first + row->width - 1) {
        counts[0] += fmax(fmin(age + left - 1, end) - fmax(age, run->unsettled), 0);
        age += left - 1, left = 1;
      }
      int64_t parent = step_back(history, row, left > 1 ? row : row + 1, site), move = site - parent;
      if (age >= run->unsettled && age < end) counts[move < rules->lowest || move > rules->highest ? 0 : move]++;
      site = parent;
    }
}

static int observe(Population *now, Tree *tree, Run *run) {
  Run unused = {.most_updates = run->most_updates};
  /* The oldest row only supplies parents, so it must not hold a whole rest. */
  int status = advance(now, 1, &unused);
  if (!status) status = advance(now, run->burn_in, &unused);
  double origin = now->centre - now->hidden_advance;
  for (int64_t index = 0, nodes = 2 * run->samples - 1; index < run->trees; index++) {
    if (status || (status = advance(now, run->gap, run))) return status;
    int64_t slot = index / run->keep_every;
    int keep = index % run->keep_every == 0 && slot < run->kept;
    tree->parents = keep ? run->tree_parents + slot * nodes : NULL;
    tree->times = keep ? run->tree_times + slot * nodes : NULL;
    double *positions = keep ? run->tree_positions + slot * run->samples : NULL;
    sample(tree, run->samples, positions);
    if (now->rules->sweep_wait) sample_from_sweep(tree, positions);
    trace(tree, run);
  }
  run->advance = now->centre - now->hidden_advance - origin;
  follow_line(tree, run);
  return DONE;
}

int simulate(const Rules *rules, Run *run) {
  Population *now = calloc(1, sizeof *now);
  Tree *tree = calloc(1, sizeof *tree);
  Lineage *lineages = malloc(run->samples * sizeof *lineages);
  int *members = malloc(run->samples * sizeof *members), status = NO_MEMORY;
  double *depths = malloc(run->samples * sizeof *depths);
  if (now && tree && lineages && members && depths) {
    Row *end = (Row *)run->memory + run->bytes / sizeof(Row);
    now->rules = rules, now->random = (Random){run->seed, rules->normals}, now->wait = exponential(&now->random);
    now->parents = now->padded + BLOCK, now->resting = rules->rests;
    now->free_cells = run->memory, now->newest = end, now->oldest = end - 1;
    tree->history = now, tree->lineages = lineages, tree->members = members, tree->depths = depths;
    tree->lengths = run->lengths;
    reset(now, 0), await_sweep(now);
    status = observe(now, tree, run);
    run->updates = now->updates, run->used = run->bytes - ((char *)now->newest - (char *)now->free_cells);
  }
  free(now), free(tree), free(lineages), free(members), free(depths);
  return status;
}
