/* The container directory: its pages, read when needed and kept in a bounded cache. Thread-safe. */
#pragma once

#include "catalog/repo.h"

struct directory;

struct directory *directory_new(struct repo *repo);

/* A reference to the page's struct container_record, by id, which must not be changed.
 * STATUS_CORRUPT if no copy can be read. */
enum status directory_page(GArray **out, struct directory *directory, const struct page_ref *page,
                           struct error *error);

/* Keeps a page that was just written. */
void directory_remember(struct directory *directory, const struct page_ref *page, GArray *records);

/* Accepts NULL. */
void directory_free(struct directory *directory);
