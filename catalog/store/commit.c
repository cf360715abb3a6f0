#include "catalog/store/commit.h"

#include "catalog/history/fork.h"
#include "catalog/store/envelope.h"
#include "catalog/store/reserve.h"

enum {
    BLOCK_SIZE = 4096
};

struct writing {
    const struct commit *commit;
    GPtrArray *replicas;
    GByteArray *root;
    GArray *parts;      /* struct part_ref */
    GHashTable *wanted; /* the names of both copies of each, and of the forks' parts */
    uint64_t size;      /* of one copy of everything, in whole blocks */
    void (*step)(struct writing *writing, struct replica *replica);
};

/* One object to be written to a replica, or removed from it. */
struct object_change {
    struct writing *writing;
    struct replica *replica;
    struct replica_name name;
    const struct part_ref *part;
    struct error failure;
};

static bool is_sound(const struct replica *replica)
{
    return replica->failure.status == STATUS_OK;
}

static enum status report_rival(const struct replica *replica, struct error *error)
{
    return error_set(error, STATUS_BUSY,
                     "another machine or repository directory has written the pool at %s; only one "
                     "may, so nothing was changed",
                     replica->location);
}

static GArray *new_changes(void)
{
    return g_array_new(false, false, sizeof(struct object_change));
}

static void add_change(GArray *changes, struct writing *writing, struct replica *replica,
                       const char *name, const struct part_ref *part)
{
    struct object_change change = {.writing = writing, .replica = replica, .part = part};
    g_strlcpy(change.name.text, name, sizeof change.name.text);
    g_array_append_val(changes, change);
}

/* Makes the changes side by side, then durable. */
static enum status apply(GArray *changes, void (*run)(void *context, size_t i), struct error *error)
{
    if (changes->len == 0)
        return STATUS_OK;
    struct object_change *all = (struct object_change *)changes->data;
    workers_each(pool_io(all->writing->commit->pool), changes->len, run, all);
    for (guint i = 0; i < changes->len; i++)
        if (all[i].failure.status != STATUS_OK)
            return error_copy(error, &all[i].failure);
    return all->replica->disk->ops->sync(all->replica->disk, error);
}

static void put_part(void *context, size_t i)
{
    struct object_change *change = (struct object_change *)context + i;
    GHashTable *fresh = change->writing->commit->parts;
    GByteArray *bytes =
        fresh ? g_hash_table_lookup(fresh, replica_part_name(change->part).text) : NULL;
    g_autoptr(GByteArray) copied = NULL;
    struct error error;
    /* An old part that no replica has any more must not stop the commits that recover from that. */
    if (!bytes &&
        replica_read_part(&copied, change->writing->replicas, change->part, &error) != STATUS_OK) {
        if (error.status != STATUS_CORRUPT)
            change->failure = error;
        return;
    }
    bytes = bytes ? bytes : copied;
    if (disk_put(change->replica->disk, change->name.text, bytes->data, bytes->len, &error) !=
        STATUS_OK)
        change->failure = error;
}

static enum status put_parts(struct writing *writing, struct replica *replica, struct error *error)
{
    g_autoptr(GArray) changes = new_changes();
    for (guint i = 0; i < writing->parts->len; i++) {
        const struct part_ref *part = &g_array_index(writing->parts, struct part_ref, i);
        bool is_new = part->generation == writing->commit->catalog->generation;
        for (unsigned copy = 0; copy < replica->copies; copy++) {
            struct replica_name name = replica_copy_name(replica_part_name(part), copy);
            if (is_new ||
                GPOINTER_TO_SIZE(g_hash_table_lookup(replica->sizes, name.text)) != part->size)
                add_change(changes, writing, replica, name.text, part);
        }
    }
    return apply(changes, put_part, error);
}

static void put_root_copy(void *context, size_t i)
{
    struct object_change *change = (struct object_change *)context + i;
    const GByteArray *root = change->writing->root;
    struct error error;
    if (disk_put(change->replica->disk, change->name.text, root->data, root->len, &error) !=
        STATUS_OK)
        change->failure = error;
}

static GArray *root_changes(struct writing *writing, struct replica *replica)
{
    GArray *changes = new_changes();
    struct replica_name name = replica_root_name_of(writing->commit->catalog);
    for (unsigned copy = 0; copy < replica->copies; copy++)
        add_change(changes, writing, replica, replica_copy_name(name, copy).text, NULL);
    return changes;
}

static enum status put_root(struct writing *writing, struct replica *replica, struct error *error)
{
    g_autoptr(GArray) changes = root_changes(writing, replica);
    return apply(changes, put_root_copy, error);
}

static void attempt(struct writing *writing, struct replica *replica,
                    enum status (*put)(struct writing *, struct replica *, struct error *))
{
    if (!is_sound(replica))
        return;
    struct error error;
    enum status status = put(writing, replica, &error);
    if (status == STATUS_NO_SPACE && writing->commit->use_reserve) {
        reserve_release(replica);
        status = put(writing, replica, &error);
    }
    if (status != STATUS_OK)
        replica->failure = error;
}

static guint fork_count(const struct writing *writing)
{
    return writing->commit->forks ? writing->commit->forks->len : 0;
}

static bool is_fork(const struct writing *writing, struct commit_id id)
{
    for (guint i = 0; i < fork_count(writing); i++)
        if (ancestry_same_commit(((struct fork *)writing->commit->forks->pdata[i])->id, id))
            return true;
    return false;
}

static bool is_superseded(const struct writing *writing, struct commit_id id)
{
    const struct commit *commit = writing->commit;
    if (id.branch == commit->catalog->branch)
        return id.generation < commit->catalog->generation;
    return commit->superseded && ancestry_includes(commit->superseded, id);
}

static bool has_rival(const struct writing *writing, const struct replica *replica)
{
    for (guint i = 0; i < replica->roots->len; i++) {
        struct commit_id id = g_array_index(replica->roots, struct replica_root, i).id;
        if (id.branch != writing->commit->catalog->branch && !is_superseded(writing, id) &&
            !is_fork(writing, id))
            return true;
    }
    return false;
}

/* A label of format 2 keeps release 1.0 away from a disk whose roots it would not see. */
static enum status upgrade_label(struct writing *writing, struct replica *replica,
                                 struct error *error)
{
    bool is_old =
        replica->roots->len == 0 && writing->commit->catalog->last_format_1.generation > 0;
    for (guint i = 0; i < replica->roots->len; i++)
        is_old |= g_array_index(replica->roots, struct replica_root, i).is_format_1;
    if (!is_old)
        return STATUS_OK;
    return label_write(replica->disk,
                       &(struct label){*pool_id(writing->commit->pool), replica->number}, error);
}

static enum status put_if_absent(struct replica *replica, struct replica_name stem,
                                 const GByteArray *bytes, struct error *error)
{
    for (unsigned copy = 0; copy < replica->copies; copy++) {
        struct replica_name name = replica_copy_name(stem, copy);
        if (GPOINTER_TO_SIZE(g_hash_table_lookup(replica->sizes, name.text)) != bytes->len)
            TRY(disk_put(replica->disk, name.text, bytes->data, bytes->len, error));
    }
    return STATUS_OK;
}

/* So that the fork's data stays protected on this disk after the one that brought it has left. */
static enum status copy_fork(struct replica *replica, const struct fork *fork, struct error *error)
{
    if (!fork->root || replica_holds(replica, fork->id))
        return STATUS_OK;
    GHashTableIter parts;
    g_hash_table_iter_init(&parts, fork->parts);
    for (void *name, *bytes; g_hash_table_iter_next(&parts, &name, &bytes);) {
        struct replica_name stem;
        g_strlcpy(stem.text, name, sizeof stem.text);
        TRY(put_if_absent(replica, stem, bytes, error));
    }
    TRY(replica->disk->ops->sync(replica->disk, error));
    TRY(put_if_absent(replica, replica_root_name(fork->id), fork->root, error));
    return replica->disk->ops->sync(replica->disk, error);
}

static void step_label(struct writing *writing, struct replica *replica)
{
    attempt(writing, replica, upgrade_label);
}

static void step_parts(struct writing *writing, struct replica *replica)
{
    attempt(writing, replica, put_parts);
}

static void step_root(struct writing *writing, struct replica *replica)
{
    attempt(writing, replica, put_root);
    if (!is_sound(replica) || replica->number == 0)
        return;
    replica_list(replica);
    if (is_sound(replica) && has_rival(writing, replica))
        report_rival(replica, &replica->failure);
    else if (is_sound(replica) && !replica_holds(replica, catalog_id(writing->commit->catalog)))
        error_format(&replica->failure, STATUS_IO,
                     "%s does not list what was just written to it, so it could hide a second "
                     "writer",
                     replica->location);
}

/* A full disk must still take the commit that frees it, so a failure here is not the commit's. */
static void step_forks(struct writing *writing, struct replica *replica)
{
    struct error ignored;
    for (guint i = 0; i < fork_count(writing) && is_sound(replica); i++)
        copy_fork(replica, writing->commit->forks->pdata[i], &ignored);
}

static void remove_object(void *context, size_t i)
{
    struct object_change *change = (struct object_change *)context + i;
    struct error error;
    if (change->replica->disk->ops->remove(change->replica->disk, change->name.text, &error) !=
        STATUS_OK)
        change->failure = error;
}

/* Its parts stay, since the root may; the next commit clears them. */
static void step_take_back(struct writing *writing, struct replica *replica)
{
    g_autoptr(GArray) changes = root_changes(writing, replica);
    struct error ignored;
    apply(changes, remove_object, &ignored);
}

/* Frees the space that a commit took before it found that it cannot go on. */
static void step_abandon(struct writing *writing, struct replica *replica)
{
    g_autoptr(GArray) changes = new_changes();
    for (guint i = 0; i < writing->parts->len; i++) {
        const struct part_ref *part = &g_array_index(writing->parts, struct part_ref, i);
        for (unsigned copy = 0; copy < replica->copies; copy++)
            if (part->generation == writing->commit->catalog->generation)
                add_change(changes, writing, replica,
                           replica_copy_name(replica_part_name(part), copy).text, NULL);
    }
    struct error ignored;
    apply(changes, remove_object, &ignored);
}

/* An unreadable fork may name any part. */
static bool knows_all_parts(const struct writing *writing)
{
    for (guint i = 0; i < fork_count(writing); i++)
        if (((struct fork *)writing->commit->forks->pdata[i])->problem.status != STATUS_OK)
            return false;
    return true;
}

static bool is_obsolete(const struct writing *writing, const char *name)
{
    uint64_t part = replica_part_generation(name);
    if (part > 0)
        return part <= writing->commit->catalog->generation && knows_all_parts(writing) &&
               !g_hash_table_contains(writing->wanted, name);
    return g_str_has_suffix(name, ".tmp");
}

static void step_tidy(struct writing *writing, struct replica *replica)
{
    if (!is_sound(replica))
        return;
    g_autoptr(GArray) changes = new_changes();
    for (guint i = 0; i < replica->roots->len; i++) {
        const struct replica_root *root = &g_array_index(replica->roots, struct replica_root, i);
        if (is_superseded(writing, root->id) && !is_fork(writing, root->id))
            add_change(changes, writing, replica, root->name.text, NULL);
    }
    GHashTableIter names;
    g_hash_table_iter_init(&names, replica->sizes);
    for (void *name; g_hash_table_iter_next(&names, &name, NULL);)
        if (is_obsolete(writing, name))
            add_change(changes, writing, replica, name, NULL);
    struct error error;
    if (apply(changes, remove_object, &error) != STATUS_OK)
        replica->failure = error;
}

static void step_reserve(struct writing *writing, struct replica *replica)
{
    if (is_sound(replica))
        reserve_keep(replica, writing->size);
}

static void run_step(void *context, size_t i)
{
    struct writing *writing = context;
    struct replica *replica = writing->replicas->pdata[i];
    if (replica->number != 0)
        writing->step(writing, replica);
}

static void on_disks(struct writing *writing, void (*step)(struct writing *, struct replica *))
{
    writing->step = step;
    workers_each(pool_io(writing->commit->pool), writing->replicas->len, run_step, writing);
}

static enum status check_quorum(const struct writing *writing, struct error *error)
{
    unsigned sound = 0;
    const struct error *cause = NULL;
    for (guint i = 0; i < writing->replicas->len; i++) {
        const struct replica *replica = writing->replicas->pdata[i];
        if (replica->failure.status == STATUS_BUSY)
            return error_copy(error, &replica->failure);
        if (replica->number != 0 && is_sound(replica))
            sound++;
        else if (replica->number != 0)
            cause = &replica->failure;
    }
    unsigned required = MAX(writing->commit->required, 1);
    if (sound >= required)
        return STATUS_OK;
    if (cause)
        return error_set(error, cause->status, "cannot write the catalog: %s", cause->message);
    g_autofree char *missing = pool_describe_missing(writing->commit->pool);
    return error_set(error, STATUS_REFUSED,
                     "cannot write the catalog: %u disks are present and it needs %u; missing: %s",
                     sound, required, missing ? missing : "none");
}

/* REPO's copy only remembers how far the pool has come, so the commit stands without it. If it
 * cannot be written the old one stays, unless that holds the key under an old password. */
static void write_local(struct writing *writing)
{
    if (!writing->commit->local)
        return;
    struct replica *replica = writing->replicas->pdata[0];
    step_parts(writing, replica);
    step_root(writing, replica);
    if (!is_sound(replica))
        observer_warn(writing->commit->observer,
                      "the repository directory still holds an older catalog: %s",
                      replica->failure.message);
    if (writing->commit->has_new_key)
        replica->failure.status = STATUS_OK;
    step_tidy(writing, replica);
}

static void warn_of_failures(const struct writing *writing)
{
    for (guint i = 0; i < writing->replicas->len; i++) {
        const struct replica *replica = writing->replicas->pdata[i];
        if (replica->number != 0 && !is_sound(replica))
            observer_warn(writing->commit->observer, "the disk %s still holds an older catalog: %s",
                          replica->location, replica->failure.message);
    }
}

static enum status write_generation(struct writing *writing, struct error *error)
{
    for (guint i = 0; i < writing->replicas->len; i++) {
        const struct replica *replica = writing->replicas->pdata[i];
        if (has_rival(writing, replica))
            return report_rival(replica, error);
    }
    on_disks(writing, step_label);
    on_disks(writing, step_parts);
    if (check_quorum(writing, error) != STATUS_OK) {
        on_disks(writing, step_abandon);
        return error_failure(error->status);
    }
    on_disks(writing, step_root);
    if (check_quorum(writing, error) != STATUS_OK) {
        on_disks(writing, step_take_back);
        return error_failure(error->status);
    }
    on_disks(writing, step_forks);
    on_disks(writing, step_tidy);
    write_local(writing);
    warn_of_failures(writing);
    on_disks(writing, step_reserve);
    return STATUS_OK;
}

static uint64_t in_blocks(uint64_t size)
{
    return (size + BLOCK_SIZE - 1) / BLOCK_SIZE * BLOCK_SIZE;
}

static void want(GHashTable *wanted, const struct catalog *catalog)
{
    g_autoptr(GArray) parts = replica_parts_of(catalog);
    for (guint i = 0; i < parts->len * REPLICA_COPIES_MAX; i++) {
        const struct part_ref *part =
            &g_array_index(parts, struct part_ref, i / REPLICA_COPIES_MAX);
        g_hash_table_add(
            wanted,
            g_strdup(replica_copy_name(replica_part_name(part), i % REPLICA_COPIES_MAX).text));
    }
}

enum status commit_write(const struct commit *commit, struct error *error)
{
    g_autoptr(GByteArray) root = NULL;
    TRY(envelope_seal_root(&root, commit->catalog, pool_id(commit->pool), pool_key(commit->pool),
                           error));
    g_autoptr(GArray) parts = replica_parts_of(commit->catalog);
    g_autoptr(GHashTable) wanted = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    uint64_t size = in_blocks(root->len);
    for (guint i = 0; i < parts->len; i++)
        size += in_blocks(g_array_index(parts, struct part_ref, i).size);
    want(wanted, commit->catalog);
    for (guint i = 0; commit->forks && i < commit->forks->len; i++)
        if (((struct fork *)commit->forks->pdata[i])->catalog)
            want(wanted, ((struct fork *)commit->forks->pdata[i])->catalog);
    g_autoptr(GPtrArray) replicas = replica_survey(commit->pool, commit->local);
    if (commit->vet)
        TRY(commit->vet(commit->context, replicas, error));
    return write_generation(&(struct writing){commit, replicas, root, parts, wanted, size, NULL},
                            error);
}
