/* One kernel as native code. `translation.py` defines KEPT, TEMPORARIES and BODY ahead of this text.
   Each thread runs alone until it must meet others. Programs, warps and lanes take turns in changing orders,
   so a missing barrier shows. Programs never overlap, so this says nothing of the order of memory. */
#include <stdint.h>
#include <string.h>

typedef uint8_t u8; typedef uint16_t u16; typedef uint32_t u32; typedef uint64_t u64;
typedef int8_t s8; typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;

enum { WARP = 32, MOST_WARPS = 8 };
enum { STRIDE = 7919 }; /* a prime, so that steps of it visit every program once */
enum { ENDED, MEETS_WARP, MEETS_PROGRAM };

typedef struct {
  int place; /* the pause after which it goes on: 0 at the start, and -1 once it has ended */
  int side;  /* the half of `exchange` in use; they alternate, since slower lanes still read the other */
  long executed; /* instructions */
  u64 index, program, (*exchange)[WARP];
  u64 unused KEPT;
} Thread;

static void **parameters;
static u8 shared[1 << 16];

#define MIN(one, other) ((one) < (other) ? (one) : (other))
#define MAX(one, other) ((one) > (other) ? (one) : (other))
#define ADD(one, other) ((one) + (other))
#define REDUCE(type, join) ({ \
  type total = t->exchange[t->side][0]; \
  for (int lane = 1; lane < WARP; lane++) total = join(total, (type)t->exchange[t->side][lane]); \
  total; })

/* Run one thread up to its next meeting or its end, and return which of these it reached. */
static int advance(Thread *t) {
  u64 unused TEMPORARIES;
  switch (t->place) { case 0:; BODY }
  return ENDED;
}

/* Run a warp until it must meet the other warps, or ends. Returns -1 if its threads have parted.
   `flip` is 0, or WARP - 1 to run the lanes backwards. */
static int advance_warp(Thread *lanes, int flip) {
  int state;
  do {
    for (int lane = 0; lane < WARP; lane++) state = advance(lanes + (lane ^ flip));
    for (int lane = 1; lane < WARP; lane++) if (lanes[lane].place != lanes->place) return -1;
  } while (state == MEETS_WARP);
  return state;
}

/* A `Native` of driver.c, with `count` threads in each program. */
long launch(long programs, int count, int shared_bytes, void **given) {
  static Thread threads[MOST_WARPS * WARP];
  static u64 exchanges[MOST_WARPS][2][WARP], noise = 1;
  long longest = 0, stride = programs % STRIDE ? STRIDE : 1;
  int warps = count / WARP;
  parameters = given;
  noise = noise * 6364136223846793005u + 1442695040888963407u;
  for (long turn = 0; turn < programs; turn++) {
    int state, flip = noise >> (32 + turn % 32) & 1 ? WARP - 1 : 0;
    memset(shared, 0xA5, shared_bytes);
    for (Thread *t = threads; t < threads + count; t++) {
      t->place = t->side = t->executed = 0;
      t->index = t - threads;
      t->program = ((noise >> 33) + turn * stride) % programs;
      t->exchange = exchanges[t->index / WARP];
    }
    do {
      for (int warp = 0; warp < warps; warp++)
        if ((state = advance_warp(threads + WARP * ((warp ^ flip) % warps), flip)) < 0) return -1;
      for (int warp = 1; warp < warps; warp++) if (threads[WARP * warp].place != threads->place) return -1;
    } while (state == MEETS_PROGRAM);
    for (int warp = 0; warp < warps; warp++) longest = MAX(longest, threads[WARP * warp].executed);
  }
  return longest;
}
