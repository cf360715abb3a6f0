/* Preloaded by test_faulty_memory.py. Flips one bit in the output of one call, as bad memory would:
 * the call whose number, from 1, is in FLIP_CALL, among those that compress or make parity.
 * With NO_BASES set, deltas are decoded without their bases instead. With WRONG_BASES set,
 * every "!" in a base is read as "%". */
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <zstd.h>

void ec_encode_data(int size, int data, int rows, unsigned char *tables, unsigned char **inputs,
                    unsigned char **outputs);

static void flip_in_turn(unsigned char *bytes, size_t size)
{
    static atomic_long calls;
    const char *turn = getenv("FLIP_CALL");
    if (turn && ++calls == strtol(turn, NULL, 10)) {
        bytes[size / 2] ^= 4;
        fputs("a bit was flipped\n", stderr);
    }
}

size_t ZSTD_compress2(ZSTD_CCtx *cctx, void *dst, size_t dstCapacity, const void *src,
                      size_t srcSize)
{
    __typeof__(ZSTD_compress2) *real;
    *(void **)&real = dlsym(RTLD_NEXT, "ZSTD_compress2");
    size_t size = real(cctx, dst, dstCapacity, src, srcSize);
    if (size <= dstCapacity)
        flip_in_turn(dst, size);
    return size;
}

size_t ZSTD_DCtx_refPrefix(ZSTD_DCtx *dctx, const void *prefix, size_t prefixSize)
{
    __typeof__(ZSTD_DCtx_refPrefix) *real;
    *(void **)&real = dlsym(RTLD_NEXT, "ZSTD_DCtx_refPrefix");
    return real(dctx, prefix, getenv("NO_BASES") ? 0 : prefixSize);
}

size_t ZSTD_decompressStream(ZSTD_DStream *zds, ZSTD_outBuffer *output, ZSTD_inBuffer *input)
{
    __typeof__(ZSTD_decompressStream) *real;
    *(void **)&real = dlsym(RTLD_NEXT, "ZSTD_decompressStream");
    size_t at = output->pos, result = real(zds, output, input);
    for (char *bytes = output->dst; getenv("WRONG_BASES") && at < output->pos; at++)
        if (bytes[at] == '!')
            bytes[at] = '%';
    return result;
}

void ec_encode_data(int size, int data, int rows, unsigned char *tables, unsigned char **inputs,
                    unsigned char **outputs)
{
    __typeof__(ec_encode_data) *real;
    *(void **)&real = dlsym(RTLD_NEXT, "ec_encode_data");
    real(size, data, rows, tables, inputs, outputs);
    flip_in_turn(outputs[0], (size_t)size);
}
