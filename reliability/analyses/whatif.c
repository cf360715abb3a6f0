#include "reliability/analyses/whatif.h"

#include "catalog/model/value.h"
#include "reliability/model/walk.h"

struct toll {
    uint64_t files, bytes;
    uint64_t unnamed_bytes; /* the part of `bytes` that cannot be told apart into files */
};

enum {
    /* A name in the result, and again in the answer's text, where a byte may take six. */
    NAME_COST = 128,
    NAME_BYTE_COST = 8,
};

struct inquiry {
    struct layout *layout;
    const bool *lost;
    uint64_t names_left;
    struct toll all;
    struct error failure; /* to find room for a name */

    /* Of the version being walked. */
    struct toll toll;
    json_t *names;
    bool file_is_hit;
};

static void check_chunk(void *context, const struct walk_chunk *chunk)
{
    struct inquiry *inquiry = context;
    inquiry->file_is_hit |= sites_any_lost(chunk->needs, inquiry->lost);
}

static void check_file(void *context, const struct walk_file *file)
{
    struct inquiry *inquiry = context;
    bool is_lost = inquiry->file_is_hit || sites_any_lost(file->metadata, inquiry->lost);
    inquiry->file_is_hit = false;
    if (!is_lost || !file->counts)
        return;
    inquiry->toll.bytes += file->size;
    if (!file->name) {
        inquiry->toll.unnamed_bytes += file->size;
        return;
    }
    inquiry->toll.files++;
    if (inquiry->names_left > 0 && !inquiry->failure.status &&
        !observer_reserve(inquiry->layout->observer,
                          NAME_COST + NAME_BYTE_COST * strlen(file->name),
                          "the names of lost files", &inquiry->failure)) {
        inquiry->names_left--;
        json_array_append_new(inquiry->names, value_text(file->name));
    }
}

static void report_toll(json_t *out, struct toll toll)
{
    value_set_count(out, "lost_files", toll.files);
    value_set_count(out, "lost_bytes", toll.bytes);
    value_set_count(out, "unnamed_bytes", toll.unnamed_bytes);
}

static enum status report_version(json_t *out, struct inquiry *inquiry,
                                  struct container_users_user user, struct error *error)
{
    value_set(out, "version", value_version_name(user.stream, user.version->number));
    value_set_count(out, "bytes", user.version->bytes);
    inquiry->toll = (struct toll){0};
    inquiry->names = value_add_array(out, "files");
    struct walk_visitor visitor = {check_chunk, check_file, .context = inquiry};
    TRY(walk_version(inquiry->layout, user, &visitor, error));
    if (inquiry->failure.status)
        return error_copy(error, &inquiry->failure);
    report_toll(out, inquiry->toll);
    inquiry->all.files += inquiry->toll.files;
    inquiry->all.bytes += inquiry->toll.bytes;
    inquiry->all.unnamed_bytes += inquiry->toll.unnamed_bytes;
    return STATUS_OK;
}

enum status whatif_report(json_t *out, struct layout *layout, const struct disk_mask *failed,
                          uint64_t max_names, struct error *error)
{
    json_t *disks = value_add_array(out, "failed_disks");
    for (unsigned place = 0; place < layout->disks->len; place++)
        if (array_mask_has(failed, place))
            json_array_append_new(disks, value_text(layout_disk(layout, place)->member.location));

    g_autofree bool *lost = array_lost(layout->pool, failed);
    struct inquiry inquiry = {layout, lost, .names_left = max_names};
    json_t *versions = value_add_array(out, "lost_versions");
    json_t *losses = value_add_array(out, "losses");
    for (guint i = 0; i < layout->versions->len; i++) {
        struct container_users_user user = layout_version(layout, i);
        g_autoptr(GArray) sites = sites_new();
        TRY(sites_of_version(sites, NULL, layout, user, error));
        if (!sites_any_lost(sites, lost))
            continue;
        json_array_append_new(versions, value_version_name(user.stream, user.version->number));
        TRY(report_version(value_append_object(losses), &inquiry, user, error));
    }
    report_toll(out, inquiry.all);
    return STATUS_OK;
}
