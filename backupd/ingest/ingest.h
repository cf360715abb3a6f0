/* What a running backup needs of the ingest that it shares with others. */
#pragma once

#include "backupd/ingest/backup.h"
#include "index/index.h"

struct repo *ingest_repo(const struct ingest *ingest);

/* After ingest_update_index has succeeded. */
struct index *ingest_index(struct ingest *ingest);

/* Indexes a container that was just written. One whose chunks are never shared is only noted. */
enum status ingest_add(struct ingest *ingest, const struct container_record *record,
                       const struct chunk_entry *chunks, const struct observer *observer,
                       struct error *error);

enum status ingest_flush(struct ingest *ingest, const struct observer *observer,
                         struct error *error);

/* Whether a new version may rely on the chunks of such a container, as far as its record tells. */
bool ingest_may_share(const struct container_record *record);
