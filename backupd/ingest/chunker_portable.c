#include "backupd/ingest/chunker_scan.h"

static uint32_t word_before(const uint8_t *at)
{
    return at[-2] | (uint32_t)at[-1] << 8;
}

static uint32_t hash_at(const uint8_t *at)
{
    uint32_t hash = 0;
    for (const uint8_t *word = at - CHUNKER_WINDOW + 2; word <= at; word += 2)
        hash = hash * CHUNKER_BASE + word_before(word);
    return hash;
}

/* From the hash two bytes before `at`. */
static uint32_t roll(uint32_t hash, const uint8_t *at)
{
    return hash * CHUNKER_BASE +
           (word_before(at) - word_before(at - CHUNKER_WINDOW) * CHUNKER_BASE_32);
}

size_t chunker_portable_scan(const uint8_t *bytes, size_t from, size_t to, uint16_t least)
{
    uint32_t older = hash_at(bytes + from - 2);
    uint32_t newer = hash_at(bytes + from - 1);
    for (size_t at = from; at < to; at++) {
        uint32_t hash = roll(older, bytes + at);
        if ((uint16_t)hash >= least)
            return at;
        older = newer;
        newer = hash;
    }
    return to;
}
