#include "maintenance/disks/membership.h"

#include "base/text.h"
#include "catalog/history/fork.h"
#include "catalog/model/demand.h"
#include "catalog/repo/lease.h"
#include "catalog/repo/txn.h"
#include "catalog/setup/create.h"
#include "catalog/store/inventory.h"
#include "maintenance/disks/disk_validate.h"

/* Where a missing disk was and another now is, the name means the missing one. */
static enum status find_disk(struct pool_disk_state *out, struct pool *pool, const char *name,
                             struct error *error)
{
    char location[sizeof out->member.location];
    TRY(create_normalize_location(location, name, error));
    uint64_t number = 0;
    text_parse_number(&number, name, 1, DISK_NUMBER_MAX, error);
    g_autoptr(GArray) states = pool_disks(pool);
    const struct pool_disk_state *found = NULL;
    for (guint i = 0; i < states->len; i++) {
        const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
        if ((state->member.number == number || strcmp(state->member.location, location) == 0) &&
            (!found || !state->disk))
            found = state;
    }
    if (!found)
        return error_set(error, STATUS_NOT_FOUND,
                         "%s is not a disk of this pool; `harrow disk list` shows their numbers "
                         "and locations",
                         name);
    *out = *found;
    return STATUS_OK;
}

/* `*number` is that of the disk's label, or 0. A disk that a salvage left out may hold versions,
 * and their catalog finds it by that number, so it keeps it. */
static enum status enlist(struct repo *repo, struct catalog *draft, const char *location,
                          disk_number replaced, const struct observer *observer,
                          disk_number *number, struct error *error)
{
    if (*number == 0 && draft->next_disk > DISK_NUMBER_MAX)
        return error_set(error, STATUS_REFUSED, "this pool has used all its %d disk numbers",
                         DISK_NUMBER_MAX);
    TRY(disk_validate_check(repo, location, replaced, observer, error));
    struct pool_member member = {.number = *number ? *number : (disk_number)draft->next_disk};
    g_strlcpy(member.location, location, sizeof member.location);
    catalog_add_disk(draft, &member);
    *number = member.number;
    return pool_label_disk(repo_pool(repo), location, member.number, error);
}

enum status membership_add(struct repo *repo, const char *given, const struct observer *observer,
                           disk_number *number, struct error *error)
{
    char location[sizeof(struct pool_member){0}.location];
    TRY(create_normalize_location(location, given, error));
    AUTO(txn) *txn = txn_begin(repo);
    *number = disk_validate_recognize(repo, location);
    struct pool_member *member = catalog_disk(txn_draft(txn), *number);
    if (!member)
        TRY(enlist(repo, txn_draft(txn), location, 0, observer, number, error));
    else if (!pool_disk(repo_pool(repo), *number))
        return error_set(error, STATUS_EXISTS,
                         "%s is the missing disk %u; `harrow repair --replace %u=%s` takes it back",
                         location, *number, *number, location);
    else if (!member->draining)
        return error_set(error, STATUS_EXISTS, "%s is already disk %u of this pool", location,
                         *number);
    else
        member->draining = false;
    txn_use_reserve(txn);
    return txn_commit(txn, observer, error);
}

static enum status take_back(struct pool *pool, struct pool_member *member, const char *location,
                             struct error *error)
{
    g_strlcpy(member->location, location, sizeof member->location);
    member->draining = false;
    return pool_label_disk(pool, location, member->number, error);
}

enum status membership_replace(struct repo *repo, const char *old, const char *given,
                               const struct observer *observer, struct succession *succession,
                               struct error *error)
{
    struct pool_disk_state state;
    char location[sizeof state.member.location];
    TRY(create_normalize_location(location, given, error));
    AUTO(txn) *txn = txn_begin(repo);
    struct catalog *draft = txn_draft(txn);
    TRY(find_disk(&state, repo_pool(repo), old, error));
    *succession = (struct succession){state.member.number, disk_validate_recognize(repo, location)};
    const struct pool_member *there = catalog_disk(draft, succession->next);
    if (succession->next == succession->old) {
        TRY(take_back(repo_pool(repo), catalog_disk(draft, succession->old), location, error));
    } else if (!there) {
        catalog_disk(draft, succession->old)->draining = true;
        TRY(enlist(repo, draft, location, succession->old, observer, &succession->next, error));
    } else if (!state.member.draining || there->draining ||
               !pool_disk(repo_pool(repo), there->number)) {
        return error_set(error, STATUS_EXISTS,
                         "%s is already disk %u of this pool; name an empty location, or move the "
                         "data to the other disks with `harrow disk remove`",
                         location, there->number);
    }
    txn_use_reserve(txn);
    return txn_commit(txn, observer, error);
}

static enum status check_rest_suffices(struct pool *pool, const struct catalog *draft,
                                       const struct pool_disk_state *leaving, struct error *error)
{
    unsigned left = pool_writable_count(pool) - (leaving->disk && !leaving->member.draining);
    unsigned parity = (unsigned)draft->settings.parity, data = (unsigned)draft->settings.data;
    for (guint i = 0; i < draft->streams->len; i++) {
        const struct stream *stream = &g_array_index(draft->streams, struct stream, i);
        parity = MAX(parity, demand_of(&draft->settings, &stream->settings).parity);
    }
    if (left >= data + parity)
        return STATUS_OK;
    return error_set(
        error, STATUS_REFUSED,
        "without %s the pool can write to %u of its disks, and the demand of %u+%u needs %u; "
        "add a disk first, or use `harrow repair --replace OLD=NEW`",
        leaving->member.location, left, data, parity, data + parity);
}

static enum status start_draining(struct repo *repo, const char *name,
                                  const struct observer *observer, struct pool_disk_state *state,
                                  struct error *error)
{
    AUTO(txn) *txn = txn_begin(repo);
    TRY(find_disk(state, repo_pool(repo), name, error));
    TRY(check_rest_suffices(repo_pool(repo), txn_draft(txn), state, error));
    catalog_disk(txn_draft(txn), state->member.number)->draining = true;
    txn_use_reserve(txn);
    return txn_commit(txn, observer, error);
}

/* True if a running backup has put a fragment there that it has yet to commit. */
static bool is_being_written(struct repo *repo, disk_number number)
{
    struct disk *disk = pool_disk(repo_pool(repo), number);
    g_autoptr(GArray) objects = NULL;
    struct error ignored;
    if (!disk || disk_list(&objects, disk, "", &ignored) != STATUS_OK)
        return false;
    AUTO(catalog) *catalog = repo_catalog(repo);
    for (guint i = 0; i < objects->len; i++) {
        struct inventory_item item;
        if (inventory_identify(&item, repo, number,
                               g_array_index(objects, struct disk_object, i).name,
                               &ignored) == STATUS_OK &&
            item.role == INVENTORY_UNLISTED && item.record.id < catalog->next_container &&
            lease_is_used(repo, item.record.id))
            return true;
    }
    return false;
}

static enum status wait_for_backups(struct repo *repo, disk_number number,
                                    const struct observer *observer, struct error *error)
{
    for (bool told = false; is_being_written(repo, number); told = true) {
        if (!told)
            observer_note(observer, "waiting for the backups that have written to disk %u", number);
        TRY(observer_check(observer, error));
        g_usleep(G_USEC_PER_SEC / 2);
    }
    return STATUS_OK;
}

enum status membership_remove(struct repo *repo, const char *disk, const struct observer *observer,
                              disk_number *number, struct container_repair_result *result,
                              struct error *error)
{
    if (fork_is_open(repo))
        return error_set(error, STATUS_REFUSED,
                         "the pool has a second history, which may need that disk; run `harrow "
                         "repair` first");
    struct pool_disk_state state;
    TRY(start_draining(repo, disk, observer, &state, error));
    *number = state.member.number;
    TRY(wait_for_backups(repo, *number, observer, error));
    AUTO(findings) *findings = findings_new();
    TRY(container_repair_run(repo, REPAIR_LEAVING, NULL, observer, findings, result, error));
    TRY(membership_retire_drained(repo, observer, error));
    AUTO(catalog) *catalog = repo_catalog(repo);
    if (!catalog_disk(catalog, *number))
        return STATUS_OK;
    return error_set(error, STATUS_REFUSED,
                     "%s stays in the pool, draining, because not all its fragments could be "
                     "moved; %s, and then remove it again",
                     state.member.location,
                     findings_are_unproven(findings)
                         ? "mend the disk whose I/O errors `harrow check` shows"
                     : g_hash_table_size(findings->broken) > 0
                         ? "forget the versions that `harrow check` names as lost, run `harrow gc`"
                         : "make room on the other disks");
}

/* The labels go last, so that a disk that is half cleared can still be added again. */
static void clear_disk(struct repo *repo, const struct pool_disk_state *state,
                       const struct observer *observer)
{
    struct disk *disk = state->disk;
    g_autoptr(GArray) objects = NULL;
    struct error error;
    enum status status = disk_list(&objects, disk, "", &error);
    for (guint i = 0; status == STATUS_OK && i < objects->len; i++) {
        const char *name = g_array_index(objects, struct disk_object, i).name;
        struct inventory_item item;
        status = inventory_identify(&item, repo, state->member.number, name, &error);
        if (status == STATUS_OK && item.role != INVENTORY_FOREIGN && item.role != INVENTORY_LABEL)
            status = disk->ops->remove(disk, name, &error);
    }
    for (unsigned copy = 0; status == STATUS_OK && copy < LABEL_COPIES; copy++)
        status = disk->ops->remove(disk, label_names[copy], &error);
    if (status != STATUS_OK || disk->ops->sync(disk, &error) != STATUS_OK)
        observer_warn(observer, "%s has left the pool, but still holds files: %s",
                      state->member.location, error.message);
}

static enum status find_occupied(bool occupied[DISK_NUMBER_MAX + 1], struct repo *repo,
                                 struct error *error)
{
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, repo, 0, error));
    for (guint i = 0; i < records->len; i++) {
        const struct container_record *record = &g_array_index(records, struct container_record, i);
        for (unsigned n = 0; n < record_fragments(record); n++)
            occupied[record->disks[n]] = true;
    }
    return STATUS_OK;
}

enum status membership_retire_drained(struct repo *repo, const struct observer *observer,
                                      struct error *error)
{
    /* The fork may need what is left on them. */
    if (fork_is_open(repo))
        return STATUS_OK;
    AUTO(txn) *txn = txn_begin(repo);
    bool occupied[DISK_NUMBER_MAX + 1] = {0};
    TRY(find_occupied(occupied, repo, error));
    g_autoptr(GArray) states = pool_disks(repo_pool(repo));
    for (guint i = 0; i < states->len; i++) {
        const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
        if (!state->member.draining || occupied[state->member.number] ||
            is_being_written(repo, state->member.number))
            continue;
        GArray *members = txn_draft(txn)->disks;
        const struct pool_member *member = catalog_disk(txn_draft(txn), state->member.number);
        g_array_remove_index(members, (guint)(member - (struct pool_member *)members->data));
        txn_use_reserve(txn);
        TRY(txn_commit(txn, observer, error));
        if (state->disk)
            clear_disk(repo, state, observer);
        pool_close_dropped(repo_pool(repo));
    }
    return STATUS_OK;
}
