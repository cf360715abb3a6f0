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

/* The messages on their way, one in each lane: first its whole blocks, where they lie, and then its
 * tail. A lane with no message left repeats another's work. */
struct hashing {
    struct sha256_states states;
    uint8_t tails[SHA256_LANES_MAX][2 * SHA256_BLOCK]; /* the last bytes, padding and length */
    const struct digest_message *messages[SHA256_LANES_MAX];
    size_t ends[SHA256_LANES_MAX]; /* what `done` will be when the present part ends, or IDLE */
    bool in_tail[SHA256_LANES_MAX];
    size_t done; /* blocks so far, the same in every lane */
};

#define IDLE SIZE_MAX

static void begin_tail(struct hashing *hashing, unsigned lane)
{
    size_t size = hashing->messages[lane]->size, rest = size % SHA256_BLOCK;
    uint64_t bits = GUINT64_TO_BE((uint64_t)size * 8);
    size_t blocks = rest + 1 + sizeof bits > SHA256_BLOCK ? 2 : 1;
    uint8_t *tail = hashing->tails[lane];
    memset(tail, 0, SHA256_BLOCK);
    memset(tail + (blocks - 1) * SHA256_BLOCK, 0, SHA256_BLOCK);
    if (rest > 0)
        memcpy(tail, hashing->states.next[lane], rest);
    tail[rest] = 0x80;
    memcpy(tail + blocks * SHA256_BLOCK - sizeof bits, &bits, sizeof bits);
    hashing->states.next[lane] = tail;
    hashing->ends[lane] = hashing->done + blocks;
    hashing->in_tail[lane] = true;
}

static void begin(struct hashing *hashing, unsigned lane, const struct digest_message *message)
{
    hashing->messages[lane] = message;
    for (size_t i = 0; i < G_N_ELEMENTS(initial_words); i++)
        hashing->states.words[i][lane] = initial_words[i];
    hashing->states.next[lane] = message->bytes;
    hashing->ends[lane] = hashing->done + message->size / SHA256_BLOCK;
    hashing->in_tail[lane] = false;
    if (message->size < SHA256_BLOCK)
        begin_tail(hashing, lane);
}

static void finish(struct hashing *hashing, unsigned lane)
{
    for (size_t i = 0; i < G_N_ELEMENTS(initial_words); i++) {
        uint32_t word = GUINT32_TO_BE(hashing->states.words[i][lane]);
        memcpy(hashing->messages[lane]->out->bytes + i * sizeof word, &word, sizeof word);
    }
    hashing->ends[lane] = IDLE;
}

/* Compresses until some lane's part ends, and returns that lane. One must be busy. */
static unsigned compress_part(const struct sha256_lanes *lanes, struct hashing *hashing,
                              bool some_idle)
{
    unsigned first = 0;
    size_t end = IDLE;
    for (unsigned lane = 0; lane < lanes->count; lane++) {
        first = hashing->ends[lane] < end ? lane : first;
        end = MIN(end, hashing->ends[lane]);
    }
    if (end == hashing->done)
        return first;
    for (unsigned lane = 0; some_idle && lane < lanes->count; lane++)
        if (hashing->ends[lane] == IDLE)
            hashing->states.next[lane] = hashing->states.next[first];
    lanes->compress(&hashing->states, end - hashing->done);
    hashing->done = end;
    return first;
}

enum {
    SIZE_CLASSES = 64,
    SIZE_CLASS_BYTES = 512,
};

static size_t class_of(const struct digest_message *message)
{
    return SIZE_CLASSES - 1 - MIN(message->size / SIZE_CLASS_BYTES, SIZE_CLASSES - 1);
}

/* A long message at the end would leave all other lanes idle. A rough order prevents that, and
 * counting gives it for a fraction of what qsort costs. */
static struct digest_message *longest_first(const struct digest_message *messages, size_t count)
{
    size_t starts[SIZE_CLASSES + 1] = {0};
    for (size_t i = 0; i < count; i++)
        starts[class_of(&messages[i]) + 1]++;
    for (size_t i = 1; i < SIZE_CLASSES; i++)
        starts[i] += starts[i - 1];
    struct digest_message *sorted = g_new(struct digest_message, count);
    for (size_t i = 0; i < count; i++)
        sorted[starts[class_of(&messages[i])]++] = messages[i];
    return sorted;
}

void digest_many_in(const struct sha256_lanes *lanes, const struct digest_message *messages,
                    size_t count)
{
    g_autofree struct digest_message *sorted = NULL;
    if (lanes->count > 2 && count > lanes->count) {
        sorted = longest_first(messages, count);
        messages = sorted;
    }
    struct hashing hashing = {0};
    size_t taken = 0;
    for (unsigned lane = 0; lane < lanes->count; lane++) {
        hashing.ends[lane] = IDLE;
        if (taken < count)
            begin(&hashing, lane, &messages[taken++]);
    }
    for (size_t finished = 0; finished < count;) {
        unsigned lane = compress_part(lanes, &hashing, taken - finished < lanes->count);
        if (!hashing.in_tail[lane]) {
            begin_tail(&hashing, lane);
            continue;
        }
        finish(&hashing, lane);
        finished++;
        if (taken < count)
            begin(&hashing, lane, &messages[taken++]);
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
