#include "pool/container/delta.h"

#include "base/codec.h"
#include "pool/container/frame.h"
#include "pool/container/zstd_contexts.h"

enum {
    LEVEL = 1
};

uint32_t delta_encode(uint8_t *out, uint32_t room, const uint8_t *bytes, uint32_t length,
                      const uint8_t *prefix, uint32_t prefix_size)
{
    /* zstd sizes its window and tables to cover the prefix as well as the input. */
    ZSTD_CCtx *context = zstd_contexts_compressor(LEVEL);
    ZSTD_CCtx_setParameter(context, ZSTD_c_contentSizeFlag, 0);
    ZSTD_CCtx_setParameter(context, ZSTD_c_literalCompressionMode, ZSTD_ps_disable);
    ZSTD_CCtx_refPrefix(context, prefix, prefix_size);
    size_t size = ZSTD_compress2(context, out, room, bytes, length);
    return ZSTD_isError(size) ? 0 : (uint32_t)size;
}

bool delta_expand(uint8_t *out, uint32_t length, const uint8_t *delta, uint32_t delta_size,
                  const uint8_t *prefix, uint32_t prefix_size)
{
    ZSTD_DCtx *context = zstd_contexts_expander();
    ZSTD_DCtx_refPrefix(context, prefix, prefix_size);
    return ZSTD_decompressDCtx(context, out, length, delta, delta_size) == length;
}

bool delta_decode(uint8_t *out, uint32_t length, const struct fingerprint *fingerprint,
                  const uint8_t *delta, uint32_t delta_size, const uint8_t *prefix,
                  uint32_t prefix_size, struct digest *digest)
{
    return delta_expand(out, length, delta, delta_size, prefix, prefix_size) &&
           frame_chunk_matches(digest, fingerprint, out, length);
}

uint32_t delta_crc(const uint8_t *delta, uint32_t size)
{
    return (uint32_t)digest_crc(0, delta, size);
}

uint16_t delta_add_base_check(uint16_t check, const struct fingerprint *base)
{
    return (uint16_t)(check * UINT64_C(3) + codec_load(base->bytes, 2));
}
