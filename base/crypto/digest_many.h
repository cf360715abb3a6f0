/* SHA-256 of many messages in one call: sixteen at a time with AVX-512, two with x86's SHA
 * instructions, or else eight with AVX2. libcrypto does the work everywhere else, and is the
 * reference. */
#pragma once

#include "base/crypto/digest.h"
#include "base/crypto/sha256_lanes.h"

struct digest_message {
    const void *bytes;
    size_t size;
    struct fingerprint *out;
};

/* Gives each message the fingerprint that digest_of would. */
void digest_many(const struct digest_message *messages, size_t count);

/* The same, in the given lanes rather than the CPU's fastest. */
void digest_many_in(const struct sha256_lanes *lanes, const struct digest_message *messages,
                    size_t count);
