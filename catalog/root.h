/* The bytes of the root's body: a whole catalog, but for what its envelope holds. */
#pragma once

#include "base/codec.h"
#include "catalog/catalog.h"

void root_encode(const struct catalog *catalog, GByteArray *out);

/* STATUS_CORRUPT unless it is well formed, ordered and within every limit. */
enum status root_decode(struct catalog **out, const uint8_t *bytes, size_t size,
                        struct error *error);

/* One version, each field as its difference from `base`. Recipes carry one too. */
void root_put_version(GByteArray *out, const struct version *version, const struct version *base);
void root_get_version(struct decoder *decoder, struct version *version, const struct version *base);
