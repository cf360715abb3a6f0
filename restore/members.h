/* Walks the members of a version that holds a tar, as libarchive interprets them. Walking a plain
 * tar reads only LANE_HEADERS; a compressed one is streamed whole. Memory does not grow with the
 * version. */
#pragma once

#include "catalog/repo.h"

enum member_type {
    MEMBER_FILE,
    MEMBER_DIRECTORY,
    MEMBER_SYMLINK,
    MEMBER_HARDLINK,
    MEMBER_CHARACTER_DEVICE,
    MEMBER_BLOCK_DEVICE,
    MEMBER_FIFO,
    MEMBER_OTHER,
};

struct member {
    /* Strings hold the archive's own bytes in every locale, so they need not be UTF-8. */
    const char *name;
    const char *link;         /* the target of either kind of link; else empty */
    const char *user, *group; /* empty if the archive has only numbers */
    enum member_type type;
    uint32_t mode; /* permission bits */
    int64_t uid, gid;
    int64_t mtime; /* seconds since 1970 */
    uint32_t mtime_nanoseconds;
    uint64_t size; /* of the file, holes included */

    /* Where it lies in the tar; for a compressed version, in the tar once decompressed. */
    uint64_t header_offset; /* its first header block */
    uint64_t offset;        /* its stored content, which leaves out holes */
    uint64_t length;
    /* For a plain tar, those `length` bytes are whole chunks from here in LANE_CONTENT. */
    uint64_t content_offset;

    struct archive_entry *entry; /* all the rest: xattrs, ACLs, device numbers, holes */
};

/* For one thread. */
struct members;

/* `stream` and `version` must outlive it. STATUS_REFUSED if the version holds no tar; for a
 * compressed version it may be the first members_next that finds this out. */
enum status members_open(struct members **out, struct repo *repo, const struct stream *stream,
                         const struct version *version, const struct observer *observer,
                         struct error *error);

/* `*out` lasts until the next call, and is NULL at the end. Concatenated tars are walked as one.
 * STATUS_LOST if the headers are lost. */
enum status members_next(struct members *members, const struct member **out, struct error *error);

/* "file", "directory", "symlink", "hardlink", "character", "block", "fifo" or "other". */
const char *members_type_name(enum member_type type);

/* Accepts NULL. */
void members_free(struct members *members);
DEFINE_AUTO(members, members_free)
