/* What the reporter needs of containers' chunk tables, in a cache of bounded size. */
#pragma once

#include "reliability/layout.h"

struct chunk_facts {
    uint64_t fingerprint; /* its first bytes; 0 if unknown */
    uint32_t length;      /* 0 if unknown */
    /* What one bad sector spoils along with it: its frame if that is compressed, else only itself.
     */
    uint32_t blast_size;  /* before compression */
    uint32_t blast_first; /* the number of the first chunk in there */
};

struct tables;

struct tables *tables_new(struct layout *layout);

/* Of a lost table, only the lengths that deliberate copies tell are known. */
enum status tables_chunk(struct chunk_facts *out, struct tables *tables, struct chunk_address chunk,
                         struct error *error);

/* Accepts NULL. */
void tables_free(struct tables *tables);
DEFINE_AUTO(tables, tables_free)
