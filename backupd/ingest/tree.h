/* Walks a directory, parents first and each directory's names in the order of their bytes. It never
 * follows a symbolic link below the top. */
#pragma once

#include "backupd/ingest/archiver.h"

#include <sys/stat.h>

struct tree_file {
    const char *name; /* relative to the top, which is "." */
    const char *path; /* for messages, and for calls that take no descriptor */
    int fd;           /* open for a regular file and a readable directory; else -1 */
    int parent;       /* with `leaf`, reaches the file however long its path is */
    const char *leaf;
    struct stat status;
};

struct tree;

enum status tree_open(struct tree **out, const char *directory,
                      const struct archiver_options *options, const struct observer *observer,
                      struct error *error);

/* NULL at the end. The file lasts until the next call. What cannot be opened is passed over, and
 * reported with tree_complain. */
const struct tree_file *tree_next(struct tree *tree);

/* Warns that the current file is missing from the backup, or is not to be trusted in it. */
void tree_complain(struct tree *tree, const char *what, const char *reason);
uint64_t tree_complaints(const struct tree *tree);

/* Accepts NULL. */
void tree_free(struct tree *tree);
DEFINE_AUTO(tree, tree_free)
