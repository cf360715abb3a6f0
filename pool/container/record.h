/* What must be known of a container to find and read it. The catalog keeps these. */
#pragma once

#include "pool/container/container.h"

/* From 1, never reused. */
typedef uint16_t disk_number;

enum {
    DISK_NUMBER_MAX = 1023,
    FRAGMENTS_MAX = 32,
};

enum container_flag {
    RECORD_FORWARDS = 1 << 0,  /* some chunk is forwarded */
    RECORD_DAMAGED = 1 << 1,   /* repair could not make it whole; never shared again */
    RECORD_LOWERED = 1 << 2,   /* gc has lowered its parity */
    RECORD_REBOUNDED = 1 << 3, /* a backup then had to raise it again */
    RECORD_SALVAGED = 1 << 4,  /* a recipe whose version the catalog may lack; stops all gc */
    RECORD_DELTAS = 1 << 5,    /* some chunk is a delta */
    RECORD_FLAGS_ALL = (1 << 6) - 1,
};

struct container_record {
    container_id id;
    uint32_t stamp;       /* low half of the image's CRC: tells a compacted image from the old */
    uint32_t size;        /* of the image */
    uint32_t head_size;   /* the image's first bytes, which hold the table */
    uint32_t chunk_count; /* of all states */
    uint32_t raw_size;    /* the stored chunks' lengths, added up */
    uint8_t kind;         /* enum container_kind */
    uint8_t flags;        /* enum container_flag */
    uint8_t data;         /* K */
    uint8_t parity;       /* M */
    disk_number disks[FRAGMENTS_MAX]; /* of fragment 0 to K+M-1, all different */
};

/* Sets what follows from the container's table: the count, the raw size and flags. */
void record_describe_chunks(struct container_record *record, const struct chunk_entry *chunks,
                            uint32_t count);

static inline unsigned record_fragments(const struct container_record *record)
{
    return (unsigned)record->data + record->parity;
}
