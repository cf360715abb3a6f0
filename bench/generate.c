/* Writes the scale benchmark's input to standard output, faster than a backup takes it. */

#include "base/io/file.h"
#include "base/random.h"
#include "base/text.h"
#include "base/units.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    BLOCK = 512,
    CHECKSUM_AT = 148,
    CHECKSUM_SIZE = 8,
    ROW_SIZE = 128,
    ROWS_PER_CHANGE = 100,
};

static uint64_t buffer[MIB / sizeof(uint64_t)];

static void emit(const void *bytes, size_t size)
{
    if (fwrite(bytes, 1, size, stdout) != size)
        exit(EXIT_FAILURE);
}

static void emit_bytes(uint64_t size, uint64_t seed, bool random)
{
    uint64_t state = random_next(&seed);
    for (; size > 0; size -= MIN(size, MIB)) {
        for (size_t i = 0; random && i < G_N_ELEMENTS(buffer); i++)
            buffer[i] = random_next(&state);
        emit(buffer, MIN(size, MIB));
    }
}

static void emit_header(uint64_t member, unsigned size, uint64_t night)
{
    char header[BLOCK] = {0};
    snprintf(header, 100, "mail/%" PRIu64 "/%" PRIu64, member / 1000, member);
    snprintf(header + 100, 48, "0000644%c0000000%c0000000%c%011o%c%011o", 0, 0, 0, size, 0,
             (unsigned)(1700000000 + night * 3600));
    memset(header + CHECKSUM_AT, ' ', CHECKSUM_SIZE);
    header[156] = '0';
    snprintf(header + 257, 9, "ustar%c00", 0);
    unsigned sum = 0;
    for (size_t i = 0; i < BLOCK; i++)
        sum += (unsigned char)header[i];
    snprintf(header + CHECKSUM_AT, CHECKSUM_SIZE, "%06o", sum);
    emit(header, BLOCK);
}

/* Members of 16 to 215 bytes, all different. Each night changes every mtime, and one member in a
 * hundred. */
static void emit_members(uint64_t count, uint64_t night)
{
    for (uint64_t member = 0; member < count; member++) {
        uint64_t state = member << 20 | (night + member % 100) / 100;
        unsigned size = 16 + (unsigned)(random_next(&state) % 200);
        uint64_t content[BLOCK / sizeof(uint64_t)] = {0};
        for (size_t i = 0; i < size / sizeof content[0]; i++)
            content[i] = random_next(&state);
        emit_header(member, size, night);
        emit(content, BLOCK);
    }
    emit_bytes(2 * BLOCK, 0, false);
}

/* Rows of text, as in a database dump. Each night changes one row in a hundred, and so about every
 * other chunk. */
static void emit_dump(uint64_t size, uint64_t night)
{
    for (uint64_t number = 0; number < size / ROW_SIZE; number++) {
        uint64_t state = number, turn = random_next(&state) % ROWS_PER_CHANGE;
        state = number << 20 | (night + turn) / ROWS_PER_CHANGE;
        uint64_t row[ROW_SIZE / sizeof(uint64_t)];
        /* Sixteen letters, so that it compresses to half. */
        for (size_t i = 0; i < G_N_ELEMENTS(row); i++)
            row[i] = (random_next(&state) & 0x0f0f0f0f0f0f0f0f) + 0x6161616161616161;
        ((char *)row)[ROW_SIZE - 1] = '\n';
        emit(row, ROW_SIZE);
    }
}

int main(int count, char **words)
{
    static const char *const kinds[] = {"unique", "zeros", "members", "dump", NULL};
    uint64_t amount, seed;
    struct error error;
    if (count != 4 || !g_strv_contains(kinds, words[1]) ||
        text_parse_number(&amount, words[2], 0, UINT64_MAX, &error) != STATUS_OK ||
        text_parse_number(&seed, words[3], 0, UINT32_MAX, &error) != STATUS_OK) {
        fprintf(stderr,
                "usage: %s unique|zeros BYTES SEED | members COUNT NIGHT | dump BYTES NIGHT\n",
                words[0]);
        return 2;
    }
    static char output[MIB];
    setvbuf(stdout, output, _IOFBF, sizeof output);
    file_widen_pipe(STDOUT_FILENO);
    if (strcmp(words[1], "members") == 0)
        emit_members(amount, seed);
    else if (strcmp(words[1], "dump") == 0)
        emit_dump(amount, seed);
    else
        emit_bytes(amount, seed, strcmp(words[1], "unique") == 0);
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
