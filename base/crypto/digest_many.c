#include "base/crypto/digest_many.h"

#include <pthread.h>

/* The fractions of the cube roots of the first 64 primes. */
const uint32_t sha256_round_constants[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

/* The fractions of the square roots of the first 8 primes. */
static const uint32_t initial_words[8] = {
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
};

/* A message on its way: first its whole blocks, where they lie, and then `tail`. */
struct slot {
    const struct digest_message *message; /* NULL when none is left for it */
    size_t blocks;                        /* left in the present part */
    bool in_tail;
    uint8_t tail[2 * SHA256_BLOCK]; /* the last bytes, the padding and the length */
};

static void begin_tail(struct slot *slot, struct sha256_state *state)
{
    size_t rest = slot->message->size % SHA256_BLOCK;
    uint64_t bits = GUINT64_TO_BE((uint64_t)slot->message->size * 8);
    slot->blocks = rest + 1 + sizeof bits > SHA256_BLOCK ? 2 : 1;
    slot->in_tail = true;
    memset(slot->tail, 0, sizeof slot->tail);
    if (rest > 0)
        memcpy(slot->tail, state->next, rest);
    slot->tail[rest] = 0x80;
    memcpy(slot->tail + slot->blocks * SHA256_BLOCK - sizeof bits, &bits, sizeof bits);
    state->next = slot->tail;
}

static void begin(struct slot *slot, struct sha256_state *state,
                  const struct digest_message *message)
{
    slot->message = message;
    if (!message)
        return;
    memcpy(state->words, initial_words, sizeof initial_words);
    state->next = message->bytes;
    slot->blocks = message->size / SHA256_BLOCK;
    slot->in_tail = false;
    if (slot->blocks == 0)
        begin_tail(slot, state);
}

static void finish(const struct slot *slot, const struct sha256_state *state)
{
    for (size_t i = 0; i < G_N_ELEMENTS(state->words); i++) {
        uint32_t word = GUINT32_TO_BE(state->words[i]);
        memcpy(slot->message->out->bytes + i * sizeof word, &word, sizeof word);
    }
}

/* False if every slot is idle. An idle one repeats another's work. */
static bool compress_some(const struct sha256_lanes *lanes, struct slot *slots,
                          struct sha256_state *states)
{
    size_t blocks = SIZE_MAX, busy = 0;
    for (size_t i = 0; i < lanes->count; i++) {
        if (slots[i].message && slots[i].blocks < blocks) {
            blocks = slots[i].blocks;
            busy = i;
        }
    }
    if (blocks == SIZE_MAX)
        return false;
    for (size_t i = 0; i < lanes->count; i++) {
        if (slots[i].message)
            slots[i].blocks -= blocks;
        else
            states[i] = states[busy];
    }
    lanes->compress(states, blocks);
    return true;
}

static int longest_first(const void *a, const void *b)
{
    const struct digest_message *left = a, *right = b;
    return (left->size < right->size) - (left->size > right->size);
}

void digest_many_in(const struct sha256_lanes *lanes, const struct digest_message *messages,
                    size_t count)
{
    /* A long message at the end would leave all other lanes idle. */
    g_autofree struct digest_message *sorted = NULL;
    if (lanes->count > 2 && count > lanes->count) {
        messages = sorted = g_memdup2(messages, count * sizeof *messages);
        qsort(sorted, count, sizeof *sorted, longest_first);
    }
    struct slot slots[SHA256_LANES_MAX];
    struct sha256_state states[SHA256_LANES_MAX];
    size_t taken = 0;
    for (size_t i = 0; i < lanes->count; i++)
        begin(&slots[i], &states[i], taken < count ? &messages[taken++] : NULL);
    while (compress_some(lanes, slots, states)) {
        for (size_t i = 0; i < lanes->count; i++) {
            if (!slots[i].message || slots[i].blocks > 0)
                continue;
            if (slots[i].in_tail) {
                finish(&slots[i], &states[i]);
                begin(&slots[i], &states[i], taken < count ? &messages[taken++] : NULL);
            } else {
                begin_tail(&slots[i], &states[i]);
            }
        }
    }
}

static const struct sha256_lanes *offered[2]; /* the faster first; NULL where the CPU lacks it */

/* Asking a virtual machine's CPU what it can do is slow, so it is asked once. */
static void ask_cpu(void)
{
    offered[0] = sha256_avx512();
    offered[1] = sha256_sha_ni();
    offered[1] = offered[1] ? offered[1] : sha256_avx2();
}

/* No lane ends before the longest message does, so lanes pay only if the others can keep more than
 * half of them busy until then. */
static const struct sha256_lanes *lanes_for(const struct digest_message *messages, size_t count)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, ask_cpu);
    size_t total = 0, longest = 0;
    for (size_t i = 0; i < count; i++) {
        total += messages[i].size;
        longest = MAX(longest, messages[i].size);
    }
    for (size_t i = 0; i < G_N_ELEMENTS(offered); i++)
        if (offered[i] && total > offered[i]->count / 2 * longest)
            return offered[i];
    return NULL;
}

void digest_many(const struct digest_message *messages, size_t count)
{
    const struct sha256_lanes *lanes = lanes_for(messages, count);
    if (lanes) {
        digest_many_in(lanes, messages, count);
        return;
    }
    AUTO(digest) *digest = digest_new();
    for (size_t i = 0; i < count; i++) {
        digest_add(digest, messages[i].bytes, messages[i].size);
        digest_finish(digest, messages[i].out);
    }
}
