#include "base/crypto/cipher.h"

#include "base/codec.h"
#include "base/units.h"

#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define HUGE_PAGE_SIZE (2 * MIB)

static const char wrap_identity[] = "harrow master key";

static void require(int succeeded)
{
    if (!succeeded)
        g_error("libcrypto failed");
}

void cipher_random(void *bytes, size_t size)
{
    require(RAND_bytes(bytes, (int)size) == 1);
}

void cipher_derive(struct key *out, const struct key *master, const char *purpose, const void *salt,
                   size_t salt_size)
{
    g_autoptr(GByteArray) message = g_byte_array_new();
    codec_put_bytes(message, purpose, strlen(purpose) + 1);
    codec_put_bytes(message, salt, salt_size);
    require(HMAC(EVP_sha256(), master->bytes, sizeof master->bytes, message->data, message->len,
                 out->bytes, NULL) != NULL);
}

static EVP_CIPHER_CTX *transform(const struct key *key, uint64_t part, const void *identity,
                                 size_t identity_size, const uint8_t *from, size_t size,
                                 uint8_t *to, int encrypt)
{
    uint8_t nonce[12] = {0};
    codec_store(nonce, part, 8);
    int written;
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    require(context && size <= INT_MAX &&
            EVP_CipherInit_ex2(context, EVP_aes_256_gcm(), key->bytes, nonce, encrypt, NULL) &&
            EVP_CipherUpdate(context, NULL, &written, identity, (int)identity_size) &&
            (size == 0 || EVP_CipherUpdate(context, to, &written, from, (int)size)));
    return context;
}

void cipher_seal(const struct key *key, uint64_t part, const void *identity, size_t identity_size,
                 const uint8_t *from, size_t size, uint8_t *to)
{
    EVP_CIPHER_CTX *context = transform(key, part, identity, identity_size, from, size, to, 1);
    int written;
    require(EVP_CipherFinal_ex(context, to + size, &written) &&
            EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_GET_TAG, CIPHER_TAG_SIZE, to + size));
    EVP_CIPHER_CTX_free(context);
}

bool cipher_open(const struct key *key, uint64_t part, const void *identity, size_t identity_size,
                 uint8_t *bytes, size_t size)
{
    EVP_CIPHER_CTX *context = transform(key, part, identity, identity_size, bytes, size, bytes, 0);
    int written;
    require(EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_SET_TAG, CIPHER_TAG_SIZE, bytes + size));
    bool genuine = EVP_CipherFinal_ex(context, bytes + size, &written) == 1;
    EVP_CIPHER_CTX_free(context);
    return genuine;
}

static void *allocate(size_t size, const char *file, int line)
{
    (void)file, (void)line;
    if (size < HUGE_PAGE_SIZE)
        return malloc(size);
    void *block;
    if (posix_memalign(&block, HUGE_PAGE_SIZE, size) != 0)
        return NULL;
    madvise(block, size, MADV_HUGEPAGE);
    return block;
}

static void *reallocate(void *block, size_t size, const char *file, int line)
{
    (void)file, (void)line;
    return realloc(block, size);
}

static void release(void *block, const char *file, int line)
{
    (void)file, (void)line;
    free(block);
}

void cipher_use_huge_pages(void)
{
    CRYPTO_set_mem_functions(allocate, reallocate, release);
}

static enum status stretch(struct key *out, const struct wrapped_key *wrapped, const char *password,
                           struct error *error)
{
    if (wrapped->cost < CIPHER_COST_MIN || wrapped->cost > CIPHER_COST_MAX)
        return error_set(error, STATUS_USAGE, "the scrypt cost must be from %d to %d, not %u",
                         CIPHER_COST_MIN, CIPHER_COST_MAX, wrapped->cost);
    uint64_t rounds = UINT64_C(1) << wrapped->cost;
    if (!EVP_PBE_scrypt(password, strlen(password), wrapped->salt, sizeof wrapped->salt, rounds, 8,
                        1, rounds * KIB + MIB, out->bytes, sizeof out->bytes))
        return error_set(error, STATUS_IO, "deriving the key needs %u MiB of free memory",
                         (unsigned)(rounds / KIB));
    return STATUS_OK;
}

enum status cipher_wrap(struct wrapped_key *out, const struct key *master, const char *password,
                        unsigned cost, struct error *error)
{
    out->cost = (uint8_t)MIN(cost, UINT8_MAX);
    cipher_random(out->salt, sizeof out->salt);
    struct key key;
    TRY(stretch(&key, out, password, error));
    cipher_seal(&key, 0, wrap_identity, strlen(wrap_identity), master->bytes, sizeof master->bytes,
                out->sealed);
    cipher_wipe(&key, sizeof key);
    return STATUS_OK;
}

static bool has_outer_space(const char *text)
{
    return *text && (g_ascii_isspace(*text) || g_ascii_isspace(text[strlen(text) - 1]));
}

enum status cipher_unwrap(struct key *out, const struct wrapped_key *wrapped, const char *password,
                          struct error *error)
{
    struct key key;
    TRY(stretch(&key, wrapped, password, error));
    struct wrapped_key copy = *wrapped;
    bool genuine =
        cipher_open(&key, 0, wrap_identity, strlen(wrap_identity), copy.sealed, sizeof out->bytes);
    memcpy(out->bytes, copy.sealed, sizeof out->bytes);
    cipher_wipe(&copy, sizeof copy);
    cipher_wipe(&key, sizeof key);
    if (!genuine)
        return error_set(error, STATUS_DENIED, "wrong password for this repository%s",
                         has_outer_space(password) ? "; the space at its start or end counts" : "");
    return STATUS_OK;
}

void cipher_wipe(void *bytes, size_t size)
{
    OPENSSL_cleanse(bytes, size);
}
