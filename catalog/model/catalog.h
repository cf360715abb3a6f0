/* The catalog: settings, disks, streams, versions and tokens at one moment. One stored record, the
 * root, holds it, and writing the next root is the only way anything is committed. */
#pragma once

#include "catalog/model/ancestry.h"
#include "formats/input.h"
#include "pool/pool.h"

#include <string.h>

enum {
    STREAM_NAME_MAX = 128,
    TOKEN_NAME_MAX = 64,
    COMMENT_MAX = 1000,
    SKIPPED_RANGES_MAX = 16,
};

/* The numbers in these structs are all 64 bits wide, so that one table encodes them. */

struct repo_settings {
    uint64_t data;        /* K of new containers */
    uint64_t parity;      /* what a stream demands unless it says otherwise */
    uint64_t compression; /* zstd level; 0 for none */
    double disk_failure;  /* q: the chance that a disk fails, behind all reliability figures */
};

#define DISK_FAILURE_DEFAULT 0.0246576

enum rewrite_policy {
    REWRITE_NONE = 0,
    REWRITE_HAR = 1 << 0,
    REWRITE_CBR = 1 << 1,
    REWRITE_CAP = 1 << 2,
};

/* In each of these but `policy`, SETTING_DEFAULT leaves the choice to the policy. */
struct rewrite_settings {
    uint64_t policy;      /* enum rewrite_policy bits */
    uint64_t utilization; /* HAR's threshold, in percent */
    uint64_t har_limit;   /* in millionths of the backup's bytes */
    uint64_t cbr_limit;   /* likewise */
    uint64_t window;      /* CBR's window or CAP's segment, in bytes */
    uint64_t cap;         /* old containers per segment */
};

#define SETTING_DEFAULT UINT64_MAX

enum sharing {
    SHARING_AUTO,
    SHARING_COPY,
    SHARING_RELOCATE,
    SHARING_PLAIN, /* ignores both rules; the baseline for comparisons */
};

/* 0 switches a rule off. */
struct keep_rules {
    uint64_t last, hourly, daily, weekly, monthly, yearly;
    uint64_t within;   /* seconds */
    char timezone[64]; /* empty if none was named */
};

enum delta_setting {
    DELTA_DEFAULT,
    DELTA_ON,
    DELTA_OFF,
};

#define MAX_AGE_OFF UINT64_MAX

struct stream_settings {
    struct rewrite_settings rewrite;
    uint64_t parity;    /* SETTING_DEFAULT: from `reliability`, or else the repository's */
    double reliability; /* 0 if not set */
    double severity;    /* 0: the demand's own loss probability; INFINITY: off */
    uint64_t sharing;   /* enum sharing */
    struct keep_rules keep;
    uint64_t max_age; /* seconds without a backup until it is overdue; 0 if not set */
    uint64_t delta;   /* enum delta_setting */
};

struct version {
    uint64_t number;
    int64_t time;       /* what it is a backup of; the user may set it. Seconds since 1970 */
    int64_t stored_at;  /* by this machine's clock */
    int64_t hold_until; /* retention rules keep it until then, and do not count it */
    uint64_t pinned;
    uint64_t input; /* enum input_kind */
    uint64_t members;
    uint64_t bytes;
    uint64_t header_bytes;    /* the part of `bytes` in LANE_HEADERS */
    uint64_t new_bytes;       /* before compression */
    uint64_t rewritten_bytes; /* duplicates stored again, before compression */
    uint64_t stored_bytes;    /* what its backup added to the disks */
    uint64_t containers;      /* that hold its chunks */
    uint64_t used_bytes;      /* of those containers' chunks it uses, each counted once */
    uint64_t container_bytes; /* of all their chunks; used_bytes over this is the utilization */
    uint64_t recipe;          /* the container with its version record; see recipe.h */
    uint64_t token;           /* catalog_token_id of the token that stored it; 0 if none did */
    uint64_t sources, empty_sources; /* how many the client named, and found empty; 0 if unknown */
    uint64_t collapsed;              /* 1 if its source had gone empty */
    uint64_t before_collapse; /* 1 if it was the last before that, so that keep rules spare it */
    uint64_t misdated;        /* 1 for a held copy whose time keep rules do not trust */
    const char *comment;      /* from g_intern_string, so copies need no care; NULL for none */
    /* The commit that first stored it, on whichever side of a fork. Zeros in format 1. */
    struct commit_id origin;
};

/* Names a stored part of the catalog. A generation of 0 means that there is none. */
struct part_ref {
    uint64_t generation, size, crc;
};

struct number_range {
    uint64_t first, last;
};

/* What a stream knows of the versions that were copied into it; see lineage.h. Zeros if none were.
 */
struct stream_copies {
    uint64_t lineage, until; /* of the copy with the highest number, and that number */
    uint64_t skipped_count;
    struct number_range skipped[SKIPPED_RANGES_MAX]; /* passed over, and still to come; ascending */
};

struct stream {
    uint64_t id; /* from 1, never reused */
    char name[STREAM_NAME_MAX + 1];
    int64_t created_at;
    uint64_t next_version;
    struct stream_settings settings;
    struct stream_copies copies;
    struct part_ref manifest;
    GArray *versions; /* struct version, the retained ones, by number */
};

enum role {
    ROLE_APPEND,
    ROLE_READ,
    ROLE_ADMIN,
};

struct token {
    char name[TOKEN_NAME_MAX + 1];
    char streams[STREAM_NAME_MAX + 1]; /* a glob */
    struct fingerprint hash;           /* of the secret */
    uint64_t role;                     /* enum role */
    int64_t created_at;
    uint64_t quota;          /* in bytes; 0 for none */
    struct commit_id origin; /* the commit that added it; zeros in format 1 */
};

/* Never 0, and not shared with a later token of the same name. */
static inline uint64_t catalog_token_id(const struct token *token)
{
    uint64_t id;
    memcpy(&id, token->hash.bytes, sizeof id);
    return GUINT64_FROM_LE(id) | 1;
}

struct page_ref {
    uint64_t number;
    struct part_ref part;
};

/* Container numbers that a writer of format 1 passed over, since a missing disk might know them. */
struct gap {
    container_id first, end;
};

/* Counted references to a catalog are read-only; a transaction's draft is the one to change. */
struct catalog {
    uint64_t branch; /* for format 1, the root's CRC */
    uint64_t generation;
    int64_t committed_at;
    struct commit_id last_change;   /* the last commit that changed what a user can see */
    struct commit_id last_format_1; /* itself, the root that was upgraded, or zeros */
    uint64_t next_container, next_stream, next_disk;
    uint64_t owner;        /* the repository directory that may write; see owner.h */
    char owner_name[1280]; /* its host and path, for messages */
    bool encrypted;
    struct wrapped_key key;
    struct repo_settings settings;
    GArray *disks;    /* struct pool_member, by number */
    GArray *streams;  /* struct stream, by name */
    GArray *tokens;   /* struct token */
    GArray *gaps;     /* struct gap, ascending */
    GArray *pages;    /* struct page_ref, by number: the container directory */
    GArray *ancestry; /* with its own commit; see ancestry.h */
    GArray *forks;    /* an ancestry of the roots that were kept beside it; see fork.h */
    _Atomic unsigned references;
};

static inline struct commit_id catalog_id(const struct catalog *catalog)
{
    return (struct commit_id){catalog->branch, catalog->generation};
}

static inline bool catalog_is_format_1(const struct catalog *catalog)
{
    return catalog->generation > 0 &&
           ancestry_same_commit(catalog_id(catalog), catalog->last_format_1);
}

struct catalog *catalog_new(void);
struct catalog *catalog_copy(const struct catalog *catalog);
struct catalog *catalog_ref(struct catalog *catalog);
/* Accepts NULL. */
void catalog_unref(struct catalog *catalog);
DEFINE_AUTO(catalog, catalog_unref)

/* Letters, digits, '.', '_' and '-', not starting with '.' or '-'. Else STATUS_USAGE. */
enum status catalog_check_stream_name(const char *name, struct error *error);

struct stream_settings catalog_default_stream_settings(void);

/* By default a stream stores deltas if the repository compresses. */
bool catalog_stores_deltas(const struct repo_settings *repo, const struct stream_settings *stream);

/* These give NULL for what does not exist. Pointers last until that array next changes. */
struct pool_member *catalog_disk(const struct catalog *catalog, disk_number number);
struct stream *catalog_stream(const struct catalog *catalog, const char *name);
struct stream *catalog_stream_by_id(const struct catalog *catalog, uint64_t id);
struct version *catalog_version(const struct stream *stream, uint64_t number);
struct version *catalog_newest(const struct stream *stream);

/* Finds the stream, or adds it with default settings. */
struct stream *catalog_ensure_stream(struct catalog *draft, const char *name);

/* `name` must be free. Both invalidate pointers to the draft's streams. */
void catalog_rename_stream(struct catalog *draft, struct stream *stream, const char *name);
void catalog_remove_stream(struct catalog *draft, const struct stream *stream);

/* No disk of the draft may have the member's number. No later one will. */
void catalog_add_disk(struct catalog *draft, const struct pool_member *member);

/* How many retained versions have numbers from `first` to `last`; `*index` is where they begin. */
size_t catalog_versions_between(const struct stream *stream, uint64_t first, uint64_t last,
                                size_t *index);

/* Splits "STREAM", "STREAM@latest" or "STREAM@N"; `*number` is 0 for the first two. STATUS_USAGE if
 * malformed. */
enum status catalog_parse_spec(char name[STREAM_NAME_MAX + 1], uint64_t *number, const char *spec,
                               struct error *error);

/* STATUS_NOT_FOUND, saying what there is instead. */
enum status catalog_find_stream(struct stream **out, const struct catalog *catalog,
                                const char *name, struct error *error);

/* Number 0 is the newest. STATUS_NOT_FOUND, saying what there is instead. */
enum status catalog_find_version(struct version **out, const struct stream *stream, uint64_t number,
                                 struct error *error);

/* The version with the latest time up to `until`. STATUS_NOT_FOUND, saying what there is. */
enum status catalog_find_version_until(struct version **out, const struct stream *stream,
                                       int64_t until, struct error *error);
