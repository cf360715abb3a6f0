/* A version's tar as libarchive wants to read it. A compressed one is decoded. Of a plain one only
 * LANE_HEADERS is fetched, and zeros stand in for all content. Zeros also follow the end, so that
 * trailing bytes never leave a partial block. */
#pragma once

#include "catalog/repo.h"

struct tape;

enum status tape_open(struct tape **out, struct repo *repo, const struct stream *stream,
                      const struct version *version, const struct observer *observer,
                      struct error *error);

/* Lends the next bytes until the next call; none at the end. */
enum status tape_read(struct tape *tape, const uint8_t **bytes, size_t *size, struct error *error);

/* Passes over as many of `size` bytes as costs nothing, and returns how many. */
uint64_t tape_skip(struct tape *tape, uint64_t size);

struct tape_content {
    uint64_t offset; /* in LANE_CONTENT */
    uint64_t size;   /* up to the next header */
};

/* For a plain tar: the content that starts at `offset`, which is where reading stands or a little
 * before. Its size is 0 if headers go on there. */
struct tape_content tape_content_at(const struct tape *tape, uint64_t offset);

/* Accepts NULL. */
void tape_free(struct tape *tape);
DEFINE_AUTO(tape, tape_free)
