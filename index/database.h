/* A Berkeley DB B-tree of numbered records that is written once, in order, and then only read. So
 * it needs no log and no recovery, and its pages are full. For one thread at a time. */
#pragma once

#include "base/cleanup.h"
#include "base/codec.h"

struct database;

enum status database_create(struct database **out, const char *path, struct error *error);

enum status database_append(struct database *database, uint64_t number, const void *bytes,
                            size_t size, struct error *error);

/* Makes the file's contents durable. */
enum status database_sync(struct database *database, struct error *error);

/* Any failure to open or read is STATUS_CORRUPT, and so is a record that is absent. */
enum status database_open(struct database **out, const char *path, struct error *error);

/* The bytes last until the next call. */
enum status database_get(struct database *database, uint64_t number, struct decoder *record,
                         struct error *error);

/* Accepts NULL. */
void database_close(struct database *database);
DEFINE_AUTO(database, database_close)
