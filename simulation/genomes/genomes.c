/* A Wright-Fisher population of haploid genomes, and the tree of all its members at a few sites.

   A genome is a list of pieces of 32 loci, which relatives share, so a birth writes only the pieces that
   change. A locus is one integer: its fitness in the upper half, its number of mutations in the lower.
   Sums may wrap around, since only differences are read. population.py allocates everything. */
#include "engine.h"

enum { LOCI = 32, SITES = 16, SPAN = 128 };
#define FITNESS_UNIT 0x1p-24

/* Left to itself, the compiler mixes loci with a branch for each, which is ten times as slow. */
typedef uint64_t Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef struct { uint16_t mother, father, from_father; } Birth; /* with one bit for each site */

typedef struct {
  uint64_t seed;
  int64_t size, pieces, capacity, kinds;
  double mutations, exchanges, tract; /* the first two for each birth; the tract as in recombination.py */
  const double *chances;              /* of each kind of mutation and all before it */
  const uint64_t *changes;            /* what it adds to its locus */
  uint64_t *loci, *sums;              /* of each piece in the store */
  uint8_t *used;
  int32_t *genomes;                   /* these two hold the parents, and then their offspring */
  uint64_t *totals;
  float *weights;
  Birth *births;
  int32_t *parents, *times, *scratch; /* a tree for each site: leaves first, a parent after its children */
  double *lengths, *pair_times;       /* sums: over all sites by the leaves below a branch; for each site */
  int64_t now, next_free, written;
  double root_times, advance, substitutions;
} Population;

static inline double fitness(uint64_t difference) { return (int64_t)difference * 0x1p-32 * FITNESS_UNIT; }
static inline int pick(uint64_t word, int64_t count) { return (word & 0xffffffffu) * count >> 32; }

static inline int parent(const Population *all, Random *random) {
  for (;;) {
    uint64_t word = bits(random);
    int chosen = pick(word, all->size);
    if ((int32_t)(word >> 40) * 0x1p-24f < all->weights[chosen]) return chosen;
  }
}

static inline int32_t new_piece(Population *all) {
  while (all->used[all->next_free]) all->next_free++;
  return all->written++, all->next_free++;
}

static void free_lost_pieces(Population *all, const int32_t *genomes) {
  memset(all->used, 0, all->capacity);
  for (int64_t i = 0; i < all->size * all->pieces; i++) all->used[genomes[i]] = 1;
  all->next_free = all->written = 0;
}

static inline void switch_parent(uint32_t *masks, int pieces, int locus) {
  masks[locus / LOCI] ^= ~0u << locus % LOCI;
  for (int piece = locus / LOCI + 1; piece < pieces; piece++) masks[piece] = ~masks[piece];
}

/* Sets the bits of the loci that come from the father. */
static void draw_masks(const Population *all, Random *random, int count, uint32_t *masks) {
  int pieces = all->pieces, loci = LOCI * pieces;
  for (int piece = 0; piece <= pieces; piece++) masks[piece] = all->tract ? 0 : bits(random);
  for (; all->tract && count; count--) {
    int start = pick(bits(random), loci);
    switch_parent(masks, pieces, start);
    if (isinf(all->tract)) continue;
    int end = start + fmin(exponential(random) * all->tract * loci + uniform(random), loci);
    if (end > loci) switch_parent(masks, pieces, 0), end -= loci;
    switch_parent(masks, pieces, end);
  }
}

/* This and the next return the change in the genome's total. */
static uint64_t recombine(Population *all, int32_t *genome, const int32_t *father, const uint32_t *masks) {
  uint64_t change = 0;
  for (int piece = 0; piece < all->pieces; piece++) {
    uint64_t mask = masks[piece];
    if (!mask) continue;
    int64_t own = genome[piece], other = father[piece], result = other;
    if (mask != ~0u && own != other) {
      result = new_piece(all);
      Four *store = (Four *)all->loci, sum = {0}, places = {1, 2, 4, 8};
      for (int k = 0; k < LOCI / 4; k++, places <<= 4) {
        Four kept = (Four)((places & mask) == 0);
        sum += store[LOCI / 4 * result + k] = (store[LOCI / 4 * own + k] & kept) | (store[LOCI / 4 * other + k] & ~kept);
      }
      all->sums[result] = sum[0] + sum[1] + sum[2] + sum[3];
    }
    change += all->sums[result] - all->sums[own], genome[piece] = result;
  }
  return change;
}

static uint64_t mutate(Population *all, Random *random, int32_t *genome, int64_t first_own) {
  double chance = uniform(random);
  int64_t kind = 0, locus = pick(bits(random), LOCI * all->pieces), piece = genome[locus / LOCI];
  for (int64_t left = all->kinds; left > 1; left -= left / 2)
    kind += (all->chances[kind + left / 2 - 1] < chance) * (left / 2);
  if (piece < first_own || all->used[piece]) {
    int64_t copy = genome[locus / LOCI] = new_piece(all);
    memcpy(all->loci + LOCI * copy, all->loci + LOCI * piece, LOCI * sizeof(uint64_t));
    all->sums[copy] = all->sums[piece], piece = copy;
  }
  all->loci[LOCI * piece + locus % LOCI] += all->changes[kind], all->sums[piece] += all->changes[kind];
  return all->changes[kind];
}

static void reproduce(Population *all, Random *random, int step) {
  int64_t size = all->size, pieces = all->pieces, old = step % 2 * size, young = size - old;
  const int32_t *genomes = all->genomes + old * pieces;
  const uint64_t *totals = all->totals + old;
  uint32_t masks[pieces + 1];
  if (all->written > size * pieces / 4) free_lost_pieces(all, genomes);
  float *weights = all->weights, best = 0;
  double to_mutation = exponential(random);
  for (int i = 0; i < size; i++) weights[i] = fitness(totals[i] - totals[0]), best = weights[i] > best ? weights[i] : best;
  for (int i = 0; i < size; i++) weights[i] = expf(weights[i] - best);
  for (int i = 0; i < size; i++) {
    Birth birth = {parent(all, random), 0, 0};
    int32_t *genome = all->genomes + (young + i) * pieces;
    uint64_t total = totals[birth.mother];
    int64_t first_own = all->next_free;
    memcpy(genome, genomes + birth.mother * pieces, pieces * sizeof *genome);
    /* Counts that vary as little as they can keep the chance of parting two sites linear for longest. */
    int count = all->exchanges + uniform(random);
    if (count) {
      birth.father = parent(all, random);
      draw_masks(all, random, count, masks);
      total += recombine(all, genome, genomes + birth.father * pieces, masks);
      for (int site = 0; site < SITES; site++) {
        unsigned locus = (2 * site + 1) * pieces * LOCI / (2 * SITES);
        birth.from_father |= (masks[locus / LOCI] >> locus % LOCI & 1) << site;
      }
      /* Where sites assort freely, a neutral one is linked to no locus. */
      if (!all->tract) birth.from_father = bits(random);
    }
    for (to_mutation -= all->mutations; to_mutation < 0; to_mutation += exponential(random))
      total += mutate(all, random, genome, first_own);
    all->totals[young + i] = total, all->births[step * size + i] = birth;
  }
}

typedef struct { int32_t *parents, *times, count; } Tree;

static inline int32_t join(Tree *tree, int32_t one, int32_t other, int32_t time) {
  tree->times[tree->count] = time;
  return tree->parents[one] = tree->parents[other] = tree->count++;
}

/* Follows everyone back through the span, and the lineages that are left on through the old tree. */
static void renew_tree(Population *all, int site) {
  int32_t size = all->size, nodes = 2 * size, lineages = size;
  int32_t *parents = all->parents + site * nodes, *times = all->times + site * nodes;
  int32_t *holder = all->scratch, *top = holder + size, *met = top + size;
  Tree tree = {met + nodes, met + 2 * nodes, size};
  memset(met, -1, nodes * sizeof *met);
  for (int i = 0; i < size; i++) holder[i] = top[i] = i, tree.times[i] = all->now;
  for (int back = 1; back <= SPAN; back++) {
    const Birth *births = all->births + (SPAN - back) * size;
    int left = 0;
    for (int i = 0; i < lineages; i++) {
      Birth birth = births[holder[i]];
      int32_t older = birth.from_father >> site & 1 ? birth.father : birth.mother, place = met[older];
      if (place < 0) holder[left] = older, top[left] = top[i], met[older] = left++;
      else top[place] = join(&tree, top[place], top[i], all->now - back);
    }
    for (lineages = left; left--;) met[holder[left]] = -1;
  }
  for (int i = 0; i < lineages; i++) met[holder[i]] = top[i];
  for (int node = 0; node < nodes - 2; node++) {
    int32_t above = parents[node];
    if (met[node] >= 0) met[above] = met[above] < 0 ? met[node] : join(&tree, met[above], met[node], times[above]);
  }
  memcpy(parents, tree.parents, (nodes - 2) * sizeof *parents), memcpy(times, tree.times, (nodes - 1) * sizeof *times);
}

static void measure_tree(Population *all, int site) {
  int32_t size = all->size, root = 2 * size - 2, *below = all->scratch;
  const int32_t *parents = all->parents + site * 2 * size, *times = all->times + site * 2 * size;
  double parted = 0;
  for (int node = 0; node <= root; node++) below[node] = node < size;
  for (int node = 0; node < root; node++) {
    double length = times[node] - times[parents[node]];
    below[parents[node]] += below[node], all->lengths[below[node]] += length;
    parted += length * below[node] * (size - below[node]);
  }
  all->pair_times[site] += parted / size / (size - 1), all->root_times += all->now - times[root];
}

static void add_means(Population *all, uint64_t origin, double sign) {
  for (int i = 0; i < all->size; i++) {
    all->advance += sign * fitness(all->totals[i] - origin) / all->size;
    all->substitutions += sign * (int32_t)(all->totals[i] - origin) / all->size;
  }
}

/* One span of generations. Its changes in the means, and the trees at its end, are added to the sums. */
void live(Population *all) {
  Random random = {all->seed, NULL};
  uint64_t origin = all->totals[0];
  add_means(all, origin, -1);
  for (int step = 0; step < SPAN; step++) reproduce(all, &random, step);
  add_means(all, origin, 1);
  all->seed = random.state, all->now += SPAN;
  for (int site = 0; site < SITES; site++) renew_tree(all, site), measure_tree(all, site);
}
